//! What the files of an Open-PSA model define, and which definition a name means.

use hashbrown::HashMap;

use crate::import::xml::Element;
use crate::import::{Read, defined_twice, inexpressible, malformed, undefined};

const EVENT_TREES: [&str; 5] =
    ["define-event-tree", "define-initiating-event", "define-rule", "define-alignment", "define-consequence"];

#[derive(Clone, Copy, PartialEq)]
pub enum Sort {
    Gate,
    Basic,
    /// A basic event that a common-cause group defines, with the group's number.
    Member(usize),
    House,
    Parameter,
}

pub struct Definition<'a> {
    pub element: Element<'a>,
    pub sort: Sort,
    /// Its own name if it is public, and otherwise its path within its tree, or its full path if that is not unique.
    pub name: String,
    /// The path of the tree or component that holds it.
    pub scope: String,
}

pub struct Group<'a> {
    pub element: Element<'a>,
    pub scope: String,
    pub members: Vec<usize>,
}

#[derive(Default)]
pub struct Definitions<'a> {
    pub all: Vec<Definition<'a>>,
    pub groups: Vec<Group<'a>>,
    /// Event trees and the like, which change no fault tree.
    pub left_out: Vec<Element<'a>>,
    files: &'a [String],
    /// Parameters have names of their own. Everything is known by its full path, and what is public by its name too.
    paths: HashMap<(bool, String), usize>,
    public: HashMap<(bool, &'a str), usize>,
}

/// The children that are more than a description.
pub fn content(element: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    element.children().filter(|child| !["label", "attributes"].contains(&child.tag()))
}

fn within(scope: &str, name: &str) -> String {
    if scope.is_empty() { name.into() } else { format!("{scope}.{name}") }
}

impl<'a> Definitions<'a> {
    /// `files` are the names of those that hold the `roots`.
    pub fn new(roots: &[Element<'a>], files: &'a [String]) -> Read<Self> {
        let mut found = Self { files, ..Self::default() };
        for &root in roots {
            if root.tag() != "opsa-mef" {
                return Err(malformed(root.span(), "only an Open-PSA model can span files, and this is none".into()));
            }
            found.gather(root, "", false)?;
        }
        let mut bearers = HashMap::<(bool, String), usize>::new();
        let key = |own: &Definition| (own.sort == Sort::Parameter, own.name.clone());
        found.all.iter().for_each(|own| *bearers.entry(key(own)).or_default() += 1);
        for (id, own) in found.all.iter_mut().enumerate().filter(|(_, own)| bearers[&key(own)] > 1) {
            if found.public.get(&(own.sort == Sort::Parameter, own.element.get("name"))) != Some(&id) {
                own.name = own.path();
            }
        }
        Ok(found)
    }

    fn gather(&mut self, holder: Element<'a>, scope: &str, is_private: bool) -> Read<()> {
        for element in content(holder) {
            let is_private = match element.attribute("role") {
                Some(role) => role.one_of(&[("private", true), ("public", false)])?,
                None => is_private,
            };
            match element.tag() {
                "model-data" => self.gather(element, scope, is_private)?,
                "define-fault-tree" | "define-component" => {
                    self.gather(element, &within(scope, &element.required("name")?.text), is_private)?;
                }
                "define-gate" => self.add(element, Sort::Gate, scope, is_private)?,
                "define-basic-event" => self.add(element, Sort::Basic, scope, is_private)?,
                "define-house-event" => self.add(element, Sort::House, scope, is_private)?,
                "define-parameter" => self.add(element, Sort::Parameter, scope, is_private)?,
                "define-CCF-group" => {
                    let first = self.all.len();
                    for member in element.child("members").into_iter().flat_map(Element::children) {
                        self.add(member, Sort::Member(self.groups.len()), scope, is_private)?;
                    }
                    self.groups.push(Group {
                        element,
                        scope: scope.into(),
                        members: (first..self.all.len()).collect(),
                    });
                }
                tag if EVENT_TREES.contains(&tag) => self.left_out.push(element),
                "include" => {
                    // XInclude says `href`.
                    let file = element.attribute("href").map_or_else(|| element.required("file"), Ok)?.text;
                    if !self.files.iter().any(|given| file.rsplit(['/', '\\']).next() == Some(given)) {
                        let message = format!("the file `{file}` is included, and only files that you name are read");
                        let hint = format!("name it too: `spn import {} {file}`", self.files.join(" "));
                        return Err(inexpressible(element.span(), message, &hint));
                    }
                }
                tag => {
                    let message = format!("the `{tag}` called `{}` is not understood", element.get("name"));
                    let hint = "leaving it out could change the result; if it would not, delete it from the file";
                    return Err(inexpressible(element.span(), message, hint));
                }
            }
        }
        Ok(())
    }

    fn add(&mut self, element: Element<'a>, sort: Sort, scope: &str, is_private: bool) -> Read<()> {
        element.required("name")?;
        let own = element.get("name");
        let number = self.all.len();
        let is_parameter = sort == Sort::Parameter;
        let path = within(scope, own);
        let by_name = (!is_private).then(|| self.public.insert((is_parameter, own), number)).flatten();
        if let Some(first) = self.paths.insert((is_parameter, path.clone()), number).or(by_name) {
            return Err(defined_twice(own, self.all[first].element.span(), element.span()));
        }
        let name = if is_private { path.split_once('.').map_or(own, |(_, rest)| rest) } else { own };
        self.all.push(Definition { element, sort, name: name.into(), scope: scope.into() });
        Ok(())
    }

    /// What a `reference` in some `scope` names.
    pub fn find(&self, reference: Element<'a>, scope: &str) -> Read<usize> {
        let field = reference.required("name")?;
        let name = reference.get("name");
        let is_parameter = reference.tag() == "parameter";
        let by_path = |scope: &str| self.paths.get(&(is_parameter, within(scope, name))).copied();
        let mut outer = std::iter::successors(Some(scope), |own| {
            (!own.is_empty()).then(|| own.rsplit_once('.').map_or("", |parts| parts.0))
        });
        let found =
            by_path(scope).or(self.public.get(&(is_parameter, name)).copied()).or_else(|| outer.find_map(by_path));
        let found = found.ok_or_else(|| {
            let mut fault = undefined(name, field.span, self.all.iter().map(|own| own.name.as_str()));
            fault.hints.push("if another file defines it, name that too: `spn import tree.xml data.xml`".into());
            fault
        })?;
        let wanted = if reference.tag() == "event" { reference.get("type") } else { reference.tag() };
        let is = match self.all[found].sort {
            Sort::Gate => "gate",
            Sort::Basic | Sort::Member(_) => "basic-event",
            Sort::House => "house-event",
            Sort::Parameter => "parameter",
        };
        match wanted.is_empty() || wanted == is {
            true => Ok(found),
            false => Err(malformed(field.span, format!("`{name}` is a `{is}`, and is used as a `{wanted}`"))),
        }
    }
}

impl<'a> Definition<'a> {
    /// Its name after that of its tree and its components.
    pub fn path(&self) -> String {
        within(&self.scope, self.element.get("name"))
    }

    /// Its one formula or expression.
    pub fn body(&self) -> Read<Element<'a>> {
        only_child(self.element, &self.name)
    }
}

pub fn only_child<'a>(element: Element<'a>, name: &str) -> Read<Element<'a>> {
    match content(element).collect::<Vec<_>>()[..] {
        [only] => Ok(only),
        [] => Err(malformed(element.span(), format!("`{name}` has no formula or value"))),
        [_, second, ..] => Err(malformed(second.span(), format!("`{name}` has more than one formula or value"))),
    }
}
