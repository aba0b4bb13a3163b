// Holds Python, away from the page, so that Stop can end it. Each message is a cell to run; the first brings the files.

// What one run may show, in characters, so that a loop that prints cannot freeze the page. A piece of text counts for
// at least PIECE, and a plot for PLOT.
const ROOM = 50000, PIECE = 5, PLOT = 5000;
let session, room;

function post(kind, text) {
  if (room <= 0) return;
  postMessage({ kind, text: kind === "plot" ? text : text.slice(0, room) });
  room -= kind === "plot" ? PLOT : Math.max(text.length, PIECE);
  if (room <= 0) postMessage({ kind: "stderr", text: "\nThe rest of the output is left out.\n" });
}

// Of a data address. Firefox would refuse to fetch it while offline.
function decoded(address) {
  const [, type, base64] = address.split(/:|;base64,/);
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new Blob([bytes], { type });
}

async function start(files) {
  // Pyodide gets blobs, since Firefox hangs on code that comes from a data address of megabytes.
  const blobs = Object.fromEntries(Object.entries(files).map(([name, address]) => [name, decoded(address)]));
  self.fetch = async (address) => new Response(blobs[String(address).split("/").pop()]);
  const bytes = (name) => blobs[name].arrayBuffer();
  const imported = (name) => import(URL.createObjectURL(blobs[name]));
  // Pyodide would wait for ever on such a browser.
  if (!WebAssembly.validate(await bytes("pyodide.asm.wasm"))) throw new Error("this browser is too old for it");
  const { loadPyodide } = await imported("pyodide.mjs");
  const { default: createPyodideModule } = await imported("pyodide.asm.mjs");
  const pyodide = await loadPyodide({ indexURL: "file:///", createPyodideModule, stdin: () => null });
  const extractDir = pyodide.runPython("import site; site.getsitepackages()[0]");
  for (const name of ["numpy.zip", "modules.zip"]) pyodide.unpackArchive(await bytes(name), "zip", { extractDir });
  pyodide.registerJsModule("page", { post });
  return pyodide.pyimport("session");
}

onmessage = async ({ data: { files, setup, code, task } }) => {
  try {
    session ??= await start(files);
    room = ROOM;
    postMessage({ kind: "started" });
    const [kind, text] = session.run(setup, code, task);
    postMessage({ kind, text: text.slice(-ROOM), last: true });
  } catch (error) {
    postMessage({ kind: "broken", text: String(error.message).slice(-500) });
  }
};
