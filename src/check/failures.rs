//! The parts of a model, and the transitions by which each fails.
//!
//! A module states them as `let failures = [Wear, Shock];`. Where it does not, they are its timed transitions that have `fail`
//! in their names. An instance also has the failures of the instances within it.

use super::scope::Definition;
use super::value::Value;
use super::{Checker, ScopeId};
use crate::model::TransitionId;
use crate::model::outline::Part;

pub const STATED: &str = "failures";

impl Checker<'_> {
    /// What the `let failures` of a scope names, if that is transitions.
    pub(super) fn stated_failures(&self, scope: ScopeId) -> Option<Vec<TransitionId>> {
        let id = *self.scopes[scope].names.get(STATED)?;
        matches!(self.entries[id].definition, Definition::Let(_)).then_some(())?;
        let transition = |(_, own): (_, Value)| if let Value::Transition(id) = own { Some(id) } else { None };
        self.known(id)?.leaves().into_iter().map(transition).collect()
    }

    /// The failures that a scope has outside its instances, and those instances.
    fn own_failures(&self, scope: ScopeId) -> (Vec<TransitionId>, Vec<ScopeId>) {
        let (mut named, mut instances) = (Vec::new(), Vec::new());
        for &id in &self.scopes[scope].order {
            let is_failure = || self.entries[id].name.text.to_lowercase().contains("fail");
            if matches!(self.entries[id].definition, Definition::Instance(_))
                || matches!(self.entries[id].definition, Definition::Transition(_)) && is_failure()
            {
                for (_, value) in self.known(id).map(Value::leaves).unwrap_or_default() {
                    match value {
                        Value::Instance(inner) => instances.push(inner),
                        Value::Transition(id) if self.model.transitions[id].delay.is_some() => named.push(id),
                        _ => {}
                    }
                }
            }
        }
        (self.stated_failures(scope).unwrap_or(named), instances)
    }

    fn failures(&self, scope: ScopeId) -> Vec<TransitionId> {
        let (own, instances) = self.own_failures(scope);
        own.into_iter().chain(instances.into_iter().flat_map(|inner| self.failures(inner))).collect()
    }

    /// Each instance that can fail, and each failure outside all of them. A lone instance is taken apart in turn.
    pub(super) fn parts(&self, scope: ScopeId) -> Vec<Part> {
        let (own, mut instances) = self.own_failures(scope);
        instances.retain(|&inner| !self.failures(inner).is_empty());
        if let ([], &[only]) = (&own[..], &instances[..])
            && let inside @ [_, _, ..] = &self.parts(only)[..]
        {
            return inside.to_vec();
        }
        let name = |inner: ScopeId| self.scopes[inner].prefix.trim_end_matches('.').into();
        let instances = instances.into_iter().map(|inner| Part { name: name(inner), failures: self.failures(inner) });
        instances
            .chain(own.into_iter().map(|id| Part { name: self.model.transitions[id].name.clone(), failures: vec![id] }))
            .collect()
    }
}
