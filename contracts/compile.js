// Compiles every .sol file under this directory with the pinned solc, and writes build/NAME.abi and build/NAME.bin
// for each contract. A warning fails the build.
const fs = require("node:fs");
const path = require("node:path");
const solc = require("solc");

const settings = {
  evmVersion: "prague",
  viaIR: true,
  optimizer: { enabled: true, runs: 10000 },
  outputSelection: { "*": { "*": ["abi", "evm.bytecode.object"] } },
};

process.chdir(__dirname);
const files = fs.readdirSync(".", { recursive: true }).filter((f) => f.endsWith(".sol") && !f.startsWith("node_modules"));
const sources = Object.fromEntries(files.map((f) => [f, { content: fs.readFileSync(f, "utf8") }]));
const output = JSON.parse(solc.compile(JSON.stringify({ language: "Solidity", sources, settings })));

fs.rmSync("build", { recursive: true, force: true });
if (output.errors?.length) {
  output.errors.forEach((error) => console.error(error.formattedMessage));
  process.exit(1);
}
fs.mkdirSync("build");
for (const [name, contract] of Object.values(output.contracts).flatMap(Object.entries)) {
  // "wx" refuses a second contract of the same name.
  fs.writeFileSync(path.join("build", `${name}.abi`), JSON.stringify(contract.abi), { flag: "wx" });
  fs.writeFileSync(path.join("build", `${name}.bin`), contract.evm.bytecode.object);
}
