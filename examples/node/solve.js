// Solves the annual example twice: in one call, then with its progress streamed.
//
//     npm ci && node solve.js [HOST:PORT]
//
// DRSSD_CA_FILE turns TLS on, and DRSSD_TOKEN is sent as the bearer token.

import { randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

import grpc from "@grpc/grpc-js";
import protoLoader from "@grpc/proto-loader";

const beside = (path) => fileURLToPath(new URL(path, import.meta.url));
const { DRSSD_CA_FILE: caFile, DRSSD_TOKEN: token } = process.env;

function connect(address) {
  const schema = protoLoader.loadSync("drssd/v1/solver_service.proto", {
    includeDirs: [beside("../../proto")],
    enums: String,
    arrays: true,
  });
  const { SolverService } = grpc.loadPackageDefinition(schema).drssd.v1;
  const credentials = caFile
    ? grpc.credentials.createSsl(readFileSync(caFile))
    : grpc.credentials.createInsecure();
  return new SolverService(address, credentials, { "grpc.max_receive_message_length": -1 });
}

function headers() {
  const metadata = new grpc.Metadata();
  metadata.set("x-request-id", randomUUID()); // The server's log repeats it.
  if (token) metadata.set("authorization", `Bearer ${token}`);
  return metadata;
}

// The server turns a deadline into a time limit, and answers with its best proven portfolio.
const within = (seconds) => ({ deadline: Date.now() + 1000 * seconds });

function annualProblem() {
  const lines = readFileSync(beside("../annual_returns.csv"), "utf8").trim().split(/\r?\n/);
  const [assets, ...rows] = lines.map((line) => line.split(",").slice(1));
  return {
    assets,
    returns: { rows: rows.length, columns: assets.length, values: rows.flat().map(Number) },
    // The returns are in percent, so these are too.
    radius: 0.1,
    slack: 0.01,
  };
}

function show(title, result) {
  console.log(`${title}: ${result.termination}`);
  if (result.weights.length === 0) return; // An infeasible problem is a result, not an error.
  console.log(`  expected return ${result.expectedReturn.toFixed(6)}`);
  console.log(`  worst violation ${result.worstViolation.toFixed(6)}`);
  result.assets.forEach((asset, column) => {
    console.log(`  ${asset.padEnd(15)} ${result.weights[column].toFixed(6)}`);
  });
}

const client = connect(process.argv[2] ?? "127.0.0.1:50051");
const request = { problem: annualProblem() };
try {
  const response = await promisify(client.solve).call(client, request, headers(), within(60));
  show("Solve", response.result);

  for await (const { progress, result } of client.streamSolve(request, headers(), within(60))) {
    if (progress) {
      console.log(`round ${progress.iteration}: gap ${progress.gap?.toExponential(1) ?? "open"}`);
    }
    if (result) show("StreamSolve", result);
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  client.close();
}
