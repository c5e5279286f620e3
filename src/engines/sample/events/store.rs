//! The tokens of one place, in the order in which they came. Each keeps its slot for as long as it stays.

use crate::numeric::time::Time;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy, Default)]
pub struct Token {
    pub id: f64,
    pub born: Time,
    pub entered: Time,
}

#[derive(Default)]
pub struct Store {
    pub width: usize,
    tokens: Vec<Token>,
    fields: Vec<f64>,
    /// For each slot, those of the tokens that came just before and just after.
    links: Vec<[u32; 2]>,
    ends: [u32; 2],
    free: Vec<u32>,
}

impl Store {
    pub fn new(width: usize) -> Self {
        Self { width, ends: [NONE; 2], ..Self::default() }
    }

    pub fn clear(&mut self) {
        self.tokens.clear();
        self.fields.clear();
        self.links.clear();
        self.free.clear();
        self.ends = [NONE; 2];
    }

    /// The most tokens that it has held at once.
    pub fn slots(&self) -> usize {
        self.tokens.len()
    }

    pub fn oldest(&self) -> u32 {
        self.ends[0]
    }

    #[inline(always)]
    pub fn token(&self, slot: u32) -> &Token {
        &self.tokens[slot as usize]
    }

    #[inline(always)]
    pub fn fields(&self, slot: u32) -> &[f64] {
        &self.fields[slot as usize * self.width..][..self.width]
    }

    #[inline]
    pub fn add(&mut self, token: Token, fields: &[f64]) -> u32 {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.tokens.push(token);
            self.links.push([NONE; 2]);
            self.fields.extend(fields);
            self.tokens.len() as u32 - 1
        });
        self.tokens[slot as usize] = token;
        self.fields[slot as usize * self.width..].iter_mut().zip(fields).for_each(|(own, value)| *own = *value);
        let last = std::mem::replace(&mut self.ends[1], slot);
        self.links[slot as usize] = [last, NONE];
        *self.links.get_mut(last as usize).map_or(&mut self.ends[0], |links| &mut links[1]) = slot;
        slot
    }

    #[inline]
    pub fn remove(&mut self, slot: u32) {
        let [before, after] = self.links[slot as usize];
        *self.links.get_mut(before as usize).map_or(&mut self.ends[0], |links| &mut links[1]) = after;
        *self.links.get_mut(after as usize).map_or(&mut self.ends[1], |links| &mut links[0]) = before;
        self.free.push(slot);
    }
}
