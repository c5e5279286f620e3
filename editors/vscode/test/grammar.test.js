const assert = require("node:assert/strict");
const fs = require("node:fs");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const textmate = require("vscode-textmate");

test("each kind of word gets its scope", async () => {
  await oniguruma.loadWASM(fs.readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm")).buffer);
  const registry = new textmate.Registry({ onigLib: Promise.resolve(oniguruma), loadGrammar: async () => require("../syntaxes/spn.json") });
  const grammar = await registry.loadGrammar("source.spn");
  const lines = {
    "transition Prüfung: A -> none after exponential(rate: 1.5e-3) when #Größe > 0; // when": {
      transition: "storage.type",
      Prüfung: "entity.name.type",
      "->": "keyword.operator",
      none: "constant.language",
      after: "keyword.other",
      exponential: "support.function",
      rate: "variable.parameter",
      "1.5e-3": "constant.numeric",
      "#Größe": "variable.other.tokens",
      "// when": "comment.line",
    },
    "place Bay[i in 0..30] = if afterwards then 2 h else 0;": { 0: "constant.numeric", "..": "keyword.operator", "2 h": "constant.numeric", afterwards: "source" },
    '    on Fail: 1; use "a // b";': { on: "keyword.other", '"a // b"': "string" },
    "/// The place.": { "/// The place.": "comment.line.documentation" },
  };
  for (const [line, expected] of Object.entries(lines)) {
    const { tokens } = grammar.tokenizeLine(line, textmate.INITIAL);
    for (const [text, scope] of Object.entries(expected)) {
      const token = tokens.find((own) => line.slice(own.startIndex, own.endIndex).trim() === text);
      assert.ok(token?.scopes.at(-1).startsWith(scope), `${text}: ${token?.scopes}`);
    }
  }
});
