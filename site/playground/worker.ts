// Runs answers.py in Pyodide. What a user writes reaches Python only as JSON, never as code.

import { loadPyodide } from "pyodide";
import type { Reply } from "./types";

const ROUGH_WASM_BYTES = 10e6;

const reply = (message: Reply) => postMessage(message);
const here = (name: string) => new URL(name, location.href).href;
const fail = (error: unknown) => reply({ crash: String(error) });

// Pyodide's loader gives no progress, and waits for ever if its largest file fails to load.
const instantiate = WebAssembly.instantiateStreaming;
WebAssembly.instantiateStreaming = async (source, imports) => {
  let bytes = 0;
  const counter = new TransformStream<Uint8Array, Uint8Array>({
    transform(chunk, output) {
      bytes += chunk.length;
      reply({ loading: 0.6 * Math.min(1, bytes / ROUGH_WASM_BYTES) });
      output.enqueue(chunk);
    },
  });
  try {
    const body = (await source).body?.pipeThrough(counter);
    const headers = { "Content-Type": "application/wasm" };
    return await instantiate(new Response(body, { headers }), imports);
  } catch (error) {
    fail("Python did not download. Check the connection, and load the page again.");
    throw error;
  }
};

// It also starts that download long before it waits for it. An early failure is explained above,
// and must not count as unhandled meanwhile.
const download = fetch;
self.fetch = (...request) => {
  const response = download(...request);
  response.catch(() => {});
  return response;
};

async function load() {
  const [python, archive] = await Promise.all([
    loadPyodide({ indexURL: here("./") }),
    fetch(here("cellguard.zip")).then((response) => response.arrayBuffer()),
  ]);
  reply({ loading: 0.8 });
  python.unpackArchive(archive, "zip");
  const { answer } = python.pyimport("answers");
  self.onmessage = ({ data }: MessageEvent<string>) => {
    try {
      reply(JSON.parse(answer(data, (progress: number) => reply({ progress }))));
    } catch (error) {
      fail(error);
    }
  };
  reply({ loading: 1 });
}

load().catch(fail);
