//! Hover, definitions, references, renaming and the outline.

use std::collections::{BTreeMap, HashMap};

use gen_lsp_types::{DocumentSymbol, Hover, Location, MarkupContent, MarkupKind, SymbolKind, TextEdit, WorkspaceEdit};

use super::names::{Kind, Symbol, SymbolId, holds};
use super::workspace::{Document, Workspace, range};
use crate::check::{forms_hint, stdlib};
use crate::disk::models_below;
use crate::dist::Dist;
use crate::numeric::rough;
use crate::source::{FileId, Span};
use crate::syntax::is_free_name;

/// The most files that are searched for mentions of a name.
const MOST_FILES: usize = 5000;
/// The most distributions in one hover. An array of transitions can have one for each element.
const MOST_DELAYS: usize = 4;

fn symbol_at(document: &Document, at: Span) -> Option<(SymbolId, &Symbol)> {
    let &(_, id) = document.names.mentions.iter().find(|&&(span, _)| holds(span, at))?;
    Some((id, &document.names.symbols[id]))
}

pub fn hover(workspace: &Workspace, document: &Document, at: Span) -> Option<Hover> {
    let symbol = symbol_at(document, at).map(|(_, symbol)| symbol);
    let text = &document.source.text;
    let mut parts = Vec::new();
    if let Some(symbol) = symbol {
        let declaration = document.sources.text(symbol.declaration);
        let heading =
            if symbol.kind == Kind::Module { declaration.split('{').next().unwrap_or_default() } else { declaration };
        parts.extend([format!("```spn\n{}\n```", heading.trim()), symbol.doc.clone()]);
    } else {
        let start = text[..at.start as usize].trim_end_matches(char::is_alphabetic).len();
        parts.extend(text[start..].split(|c: char| !c.is_alphabetic()).next().and_then(forms_hint));
    }
    if let Ok(net) = document.compiled(workspace) {
        let named = net
            .model
            .named_dists
            .iter()
            .filter(|&&(span, _)| symbol.is_some_and(|symbol| symbol.name.span == span))
            .map(|(_, dist)| dist);
        let delays = net.model.transitions.iter().filter_map(|transition| {
            let delay = transition.delay.as_ref()?;
            let meant = symbol.map_or(holds(delay.span, at), |symbol| {
                symbol.kind == Kind::Transition && holds(symbol.declaration, transition.span)
            });
            delay.constant().filter(|_| meant)
        });
        let unit = net.model.unit.map(|unit| format!(" {unit}")).unwrap_or_default();
        let spread = |dist: &Dist| {
            let (mean, sd) = dist.moments();
            let [mean, sd, low, high] = [mean, sd, dist.quantile(0.05), dist.quantile(0.95)].map(|time| rough(time, 4));
            format!(
                "`{dist}`: mean {mean}{unit}, standard deviation {sd}{unit}; 90% lies between {low} and {high}{unit}"
            )
        };
        parts.extend(named.chain(delays).take(MOST_DELAYS).map(spread));
    }
    parts.retain(|part| !part.is_empty());
    parts.dedup();
    let contents = MarkupContent { kind: MarkupKind::Markdown, value: parts.join("\n\n") };
    (!parts.is_empty()).then(|| Hover { contents: contents.into(), range: None })
}

pub fn definition(workspace: &Workspace, document: &Document, at: Span) -> Option<Location> {
    symbol_at(document, at).map(|(_, symbol)| workspace.location(&document.sources, symbol.name.span))
}

/// Calls `visit` with each model of the workspace that knows a symbol, and the symbol's number there.
fn for_each_user(
    workspace: &Workspace,
    document: &Document,
    symbol: &Symbol,
    mut visit: impl FnMut(&Document, SymbolId),
) {
    let identity = |document: &Document, span: Span| (document.sources.file(span.file).path.clone(), span.start);
    let saved = workspace.folders.iter().flat_map(|folder| models_below(folder).unwrap_or_default()).take(MOST_FILES);
    let paths: std::collections::BTreeSet<_> =
        saved.chain(workspace.open.keys().cloned()).chain([document.source.path.clone()]).collect();
    for other in paths.iter().filter_map(|path| workspace.document(path).ok()) {
        let same = |own: &Symbol| {
            own.name.text == symbol.name.text && identity(&other, own.name.span) == identity(document, symbol.name.span)
        };
        other.names.symbols.iter().position(same).into_iter().for_each(|id| visit(&other, id));
    }
}

fn locations(
    workspace: &Workspace,
    document: &Document,
    symbol: &Symbol,
    with_declaration: bool,
) -> impl Iterator<Item = Location> {
    let mut found = BTreeMap::new();
    for_each_user(workspace, document, symbol, |other, id| {
        let mentions = other.names.mentions.iter().filter(|&&(_, own)| own == id).map(|&(span, _)| span);
        for span in mentions.filter(|&span| with_declaration || span != other.names.symbols[id].name.span) {
            found.insert(
                (other.sources.file(span.file).path.clone(), span.start),
                workspace.location(&other.sources, span),
            );
        }
    });
    found.into_values()
}

pub fn references(
    workspace: &Workspace,
    document: &Document,
    at: Span,
    with_declaration: bool,
) -> Option<Vec<Location>> {
    symbol_at(document, at).map(|(_, symbol)| locations(workspace, document, symbol, with_declaration).collect())
}

/// Refuses whatever could change a model's meaning.
pub fn rename(workspace: &Workspace, document: &Document, at: Span, new: &str) -> Result<WorkspaceEdit, String> {
    let (_, symbol) = symbol_at(document, at).ok_or("there is no name of the model's here")?;
    if stdlib::holds(&document.sources.file(symbol.name.span.file).path) {
        return Err(format!("`{}` belongs to the standard library", symbol.name.text));
    } else if !is_free_name(new) {
        return Err(format!("`{new}` cannot be a name"));
    }
    let mut obstacle = None;
    for_each_user(workspace, document, symbol, |other, id| {
        let names = &other.names;
        let file = other.source.path.display();
        let shadowed = names.mentions.iter().any(|&(span, own)| {
            own == id && names.lookup(new, span).is_some_and(|found| found != id)
                || own != id && names.symbols[own].name.text == new && names.is_visible(id, span)
        });
        if names.incomplete {
            obstacle = Some(format!("{file} has a syntax error, which may hide a mention"));
        } else if shadowed {
            obstacle = Some(format!("`{new}` is already a name in {file}"));
        }
    });
    let mut changes = HashMap::<_, Vec<_>>::new();
    for location in locations(workspace, document, symbol, true) {
        changes.entry(location.uri).or_default().push(TextEdit { range: location.range, new_text: new.into() });
    }
    obstacle.map_or(Ok(WorkspaceEdit { changes: Some(changes), ..Default::default() }), Err)
}

pub fn outline(document: &Document) -> Vec<DocumentSymbol> {
    let names = &document.names;
    let entry = |symbol: &Symbol| {
        let kind = match symbol.kind {
            Kind::Param => SymbolKind::Constant,
            Kind::Let => SymbolKind::Function,
            Kind::Place => SymbolKind::Variable,
            Kind::Transition => SymbolKind::Event,
            Kind::Reward | Kind::Measure => SymbolKind::Property,
            Kind::Token => SymbolKind::Struct,
            Kind::Module => SymbolKind::Module,
            Kind::Instance => SymbolKind::Object,
            Kind::Parameter | Kind::Local => return None,
        };
        let [whole, name] = [symbol.declaration, symbol.name.span].map(|span| range(&document.sources, span));
        #[expect(deprecated, reason = "the type has no default to leave the field to")]
        Some(DocumentSymbol {
            name: symbol.name.text.clone(),
            kind,
            range: whole,
            selection_range: name,
            detail: None,
            tags: None,
            deprecated: None,
            children: None,
        })
    };
    let top = names
        .symbols
        .iter()
        .enumerate()
        .filter(|(_, symbol)| symbol.region.is_none() && symbol.name.span.file == FileId::default());
    top.filter_map(|(id, symbol)| {
        let children = names
            .members(id)
            .filter(|_| symbol.kind == Kind::Module)
            .filter_map(|member| entry(&names.symbols[member]))
            .collect();
        Some(DocumentSymbol { children: Some(children), ..entry(symbol)? })
    })
    .collect()
}
