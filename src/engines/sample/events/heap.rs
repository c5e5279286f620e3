//! A binary heap of numbered things, any of which can be taken out.

const ABSENT: u32 = u32::MAX;

/// The least key comes first, and among equal keys the least turn.
#[derive(Clone, Copy, Default)]
pub struct Entry {
    pub key: f64,
    pub turn: u64,
    pub seat: u32,
}

impl Entry {
    #[inline(always)]
    pub fn precedes(&self, other: &Self) -> bool {
        self.key < other.key || self.key == other.key && self.turn < other.turn
    }

    /// Its counterpart in the opposite order.
    #[inline(always)]
    pub fn reversed(self) -> Self {
        Self { key: -self.key, turn: !self.turn, ..self }
    }
}

#[derive(Default)]
pub struct Heap {
    entries: Vec<Entry>,
    /// For each seat.
    positions: Vec<u32>,
}

impl Heap {
    pub fn clear(&mut self) {
        self.entries.drain(..).for_each(|entry| self.positions[entry.seat as usize] = ABSENT);
    }

    /// The first is the least, and the others are in no order.
    #[inline(always)]
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    #[inline(always)]
    pub fn holds(&self, seat: u32) -> bool {
        self.positions.get(seat as usize).is_some_and(|&position| position != ABSENT)
    }

    #[inline(always)]
    pub fn push(&mut self, entry: Entry) {
        if entry.seat as usize >= self.positions.len() {
            self.positions.resize(entry.seat as usize + 1, ABSENT);
        }
        self.entries.push(entry);
        self.rise(self.entries.len() - 1, entry);
    }

    #[inline(always)]
    fn put(&mut self, position: usize, entry: Entry) {
        self.entries[position] = entry;
        self.positions[entry.seat as usize] = position as u32;
    }

    #[inline(always)]
    fn rise(&mut self, mut position: usize, entry: Entry) {
        while position > 0 && entry.precedes(&self.entries[(position - 1) / 2]) {
            self.put(position, self.entries[(position - 1) / 2]);
            position = (position - 1) / 2;
        }
        self.put(position, entry);
    }

    /// The seat must be in it.
    #[inline]
    pub fn remove(&mut self, seat: u32) {
        let mut gap = std::mem::replace(&mut self.positions[seat as usize], ABSENT) as usize;
        let Some(last) = self.entries.pop().filter(|last| last.seat != seat) else { return };
        while let Some(left) = self.entries.get(2 * gap + 1) {
            let child =
                2 * gap + 1 + usize::from(self.entries.get(2 * gap + 2).is_some_and(|right| right.precedes(left)));
            self.put(gap, self.entries[child]);
            gap = child;
        }
        self.rise(gap, last);
    }
}
