//! The language server, over standard input and output.

mod complete;
mod names;
mod navigate;
mod problems;
mod workspace;

use lsp_server::{Connection, ErrorCode, Message, Notification, Request, Response};
use serde_json::{Value, json};

use crate::compile::with_deep_stack;
use crate::source::{FileId, Span};
use workspace::{Workspace, cursor, path_of, range};

/// Serves until the client leaves. Returns whether it asked to shut down first.
pub fn serve() -> Result<bool, String> {
    let (connection, threads) = Connection::stdio();
    let orderly = with_deep_stack(|| converse(&connection).map_err(|error| error.to_string()))?;
    drop(connection);
    threads.join().map(|()| orderly).map_err(|error| error.to_string())
}

fn converse(connection: &Connection) -> Result<bool, Box<dyn std::error::Error>> {
    let (id, client) = connection.initialize_start()?;
    let capabilities = json!({
        "textDocumentSync": {"openClose": true, "change": 1, "save": true},
        "hoverProvider": true, "definitionProvider": true, "referencesProvider": true, "renameProvider": true,
        "completionProvider": {"triggerCharacters": [".", "#", "("]},
        "documentSymbolProvider": true, "documentFormattingProvider": true, "codeActionProvider": true,
    });
    let about = json!({"name": "spn", "version": env!("CARGO_PKG_VERSION")});
    connection.initialize_finish(id, json!({"capabilities": capabilities, "serverInfo": about}))?;
    let folders = client["workspaceFolders"].as_array().into_iter().flatten().map(|folder| &folder["uri"]);
    let (mut workspace, mut stale) = (Workspace::default(), false);
    workspace.folders = folders.chain([&client["rootUri"]]).filter_map(Value::as_str).map(path_of).collect();
    let publish = |uri: &str, diagnostics: Vec<Value>| {
        let params = json!({"uri": uri, "diagnostics": diagnostics});
        connection.sender.send(Notification::new("textDocument/publishDiagnostics".into(), params).into()).ok();
    };
    for message in &connection.receiver {
        match message {
            Message::Request(request) if request.method == "shutdown" => {
                connection.sender.send(Response::new_ok(request.id, ()).into())?;
                return await_exit(connection).map(|()| true);
            }
            Message::Request(request) => connection.sender.send(respond(&workspace, request).into())?,
            Message::Notification(Notification { method, params }) => {
                let uri = params["textDocument"]["uri"].as_str().unwrap_or_default();
                let changed = params["contentChanges"].as_array().and_then(|changes| changes.last());
                match (&*method, changed.unwrap_or(&params["textDocument"])["text"].as_str()) {
                    ("exit", _) => break,
                    ("textDocument/didOpen" | "textDocument/didChange", Some(text)) => {
                        drop(workspace.open.insert(path_of(uri), (uri.into(), text.into())))
                    }
                    ("textDocument/didClose", _) => {
                        workspace.open.remove(&path_of(uri)).iter().for_each(|_| publish(uri, Vec::new()))
                    }
                    _ => {}
                }
                stale |= method.starts_with("textDocument/");
            }
            Message::Response(_) => {}
        }
        // Keystrokes that came in meanwhile are taken first. Any open document may use the one that changed.
        if connection.receiver.is_empty() && std::mem::take(&mut stale) {
            workspace.open.iter().for_each(|(path, (uri, _))| publish(uri, problems::diagnostics(&workspace, path)));
        }
    }
    Ok(false)
}

/// After `shutdown`, the protocol has every request refused, and every notification but `exit` dropped.
fn await_exit(connection: &Connection) -> Result<(), Box<dyn std::error::Error>> {
    for message in &connection.receiver {
        match message {
            Message::Request(Request { id, .. }) => {
                let refusal =
                    Response::new_err(id, ErrorCode::InvalidRequest as i32, "the server has shut down".into());
                connection.sender.send(refusal.into())?;
            }
            Message::Notification(notification) if notification.method == "exit" => break,
            _ => {}
        }
    }
    Ok(())
}

fn respond(workspace: &Workspace, Request { id, method, params }: Request) -> Response {
    let path = path_of(params["textDocument"]["uri"].as_str().unwrap_or_default());
    let answer = |document: workspace::Document| {
        let at = cursor(&document.source.text, &params["position"]);
        Ok(Some(match method.trim_start_matches("textDocument/") {
            "hover" => navigate::hover(workspace, &document, at),
            "definition" => navigate::definition(workspace, &document, at),
            "references" => {
                navigate::references(workspace, &document, at, params["context"]["includeDeclaration"] == true)
            }
            "rename" => navigate::rename(workspace, &document, at, params["newName"].as_str().unwrap_or_default())?,
            "documentSymbol" => navigate::outline(&document),
            "completion" => complete::complete(&document, at),
            "codeAction" => problems::fixes(workspace, &document, &params["range"]),
            "formatting" => {
                let whole = range(&document.sources, Span::new(FileId::default(), 0, document.source.text.len()));
                let line_end =
                    if workspace.open.get(&path).is_some_and(|open| open.1.contains("\r\n")) { "\r\n" } else { "\n" };
                let changed = document.source.formatted().ok().filter(|text| *text != document.source.text);
                changed.iter().map(|text| json!({"range": whole, "newText": text.replace('\n', line_end)})).collect()
            }
            _ => return Ok(None),
        }))
    };
    match if method.starts_with("textDocument/") { workspace.document(&path).and_then(answer) } else { Ok(None) } {
        Ok(Some(result)) => Response::new_ok(id, result),
        Ok(None) => Response::new_err(id, ErrorCode::MethodNotFound as i32, format!("`{method}` is not supported")),
        Err(why) => Response::new_err(id, ErrorCode::RequestFailed as i32, why),
    }
}
