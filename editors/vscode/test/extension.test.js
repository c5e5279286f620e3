const assert = require("node:assert/strict");
const Module = require("node:module");
const { test } = require("node:test");

test("the run command passes the file as one argument", async (context) => {
  const [commands, tasks, servers] = [new Map(), [], []];
  const recorder = function (...given) {
    this.given = given;
  };
  const editor = {
    commands: { registerCommand: (name, action) => commands.set(name, action) },
    window: { activeTextEditor: { document: { languageId: "spn", fileName: "/models/a b; c.spn" } } },
    workspace: { saveAll: async () => true, getConfiguration: () => ({ get: (name) => ({ path: "my-spn", runArguments: ["--verify"] })[name] }) },
    tasks: { executeTask: (task) => tasks.push(task) },
    TaskScope: {},
    Task: recorder,
    ProcessExecution: recorder,
  };
  class LanguageClient extends recorder {
    start = () => servers.push(this.given[1]);
  }
  const [load, fakes] = [Module._load, { vscode: editor, "vscode-languageclient/node": { LanguageClient } }];
  context.mock.method(Module, "_load", (name, ...rest) => fakes[name] ?? load(name, ...rest));
  await require("../src/extension.js").activate({ subscriptions: [] });
  await commands.get(require("../package.json").contributes.commands[0].command)();
  assert.deepEqual(servers, [{ command: "my-spn", args: ["lsp"] }]);
  assert.deepEqual(tasks[0].given[4].given, ["my-spn", ["run", "/models/a b; c.spn", "--verify"], { cwd: "/models" }]);
});
