// Starts the language server, and adds the command that solves the open model.

const path = require("node:path");
const vscode = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/** @type {LanguageClient | undefined} */
let client;

/** @returns {string} */
function program() {
  return vscode.workspace.getConfiguration("spn").get("path", "spn");
}

/**
 * Runs the program with no shell between, so that no file name is taken for a command.
 * @returns {Promise<void>}
 */
async function run() {
  const document = vscode.window.activeTextEditor?.document;
  if (document?.languageId !== "spn" || document.isUntitled) {
    await vscode.window.showErrorMessage("Open a saved .spn file first.");
    return;
  }
  await vscode.workspace.saveAll(false);
  /** @type {string[]} */
  const flags = vscode.workspace.getConfiguration("spn").get("runArguments", []);
  const options = { cwd: path.dirname(document.fileName) };
  const execution = new vscode.ProcessExecution(program(), ["run", document.fileName, ...flags], options);
  await vscode.tasks.executeTask(new vscode.Task({ type: "process" }, vscode.TaskScope.Workspace, "run", "spn", execution));
}

/**
 * @param {vscode.ExtensionContext} context
 * @returns {Promise<void>}
 */
async function activate(context) {
  context.subscriptions.push(vscode.commands.registerCommand("spn.run", run));
  client = new LanguageClient("spn", { command: program(), args: ["lsp"] }, { documentSelector: [{ language: "spn" }] });
  try {
    await client.start();
  } catch {
    client = undefined;
    await vscode.window.showErrorMessage(`Cannot start "${program()}". Install spn, or name it in the setting spn.path.`);
  }
}

/** @returns {Promise<void> | undefined} */
function deactivate() {
  return client?.stop();
}

module.exports = { activate, deactivate };
