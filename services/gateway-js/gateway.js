// Sends 16-bit samples, one a line on standard input, to `streamecg serve`.
// It uses nothing but docs/protocol.md.
//
//   node gateway.js ADDRESS STREAM FS < samples.txt

import { randomUUID } from "node:crypto";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { decode, encode } from "@msgpack/msgpack";
import { Dealer } from "zeromq";

const PASSING_ERRORS = ["not_open", "overflow", "store_failed"];
const MISSING = -32768;
const PACKET_SECONDS = 0.25;
const MOST_ATTEMPTS = 60;

const [address, stream, rate] = process.argv.slice(2);
const fs = Number(rate);
const session = randomUUID();
const socket = new Dealer({ linger: 0, receiveTimeout: 1000, sendTimeout: 1000, immediate: true });
let isOpen = false;

// Sends one message and returns the first reply that satisfies `answers`,
// or null when it is time to open the stream again.
async function ask(message, answers) {
  try {
    await socket.send(encode({ v: 1, stream, ...message }));
    for (;;) {
      const reply = decode((await socket.receive())[0]);
      if (answers(reply)) return reply;
      if (reply.type !== "error") continue;
      if (!PASSING_ERRORS.includes(reply.code)) throw new Error(`${reply.code}: ${reply.message}`);
      await sleep(250);
      return null;
    }
  } catch (error) {
    if (error.code === "EAGAIN") return null;
    throw error;
  }
}

// One packet at a time is the simplest way to keep to the window, and is plenty for one device.
async function deliver(message, answers) {
  for (let attempt = 0; attempt < MOST_ATTEMPTS; attempt++) {
    isOpen ||= await ask({ type: "open", session, fs, leads: 1 }, (reply) => reply.type === "opened");
    if (isOpen && (await ask(message, answers))) return;
    isOpen = false;
  }
  throw new Error(`no answer from ${address}`);
}

async function sendSamples(index, samples) {
  const data = Buffer.alloc(2 * samples.length);
  samples.forEach((sample, at) => data.writeInt16LE(sample, 2 * at));
  const isStored = (reply) => reply.type === "ack" && reply.next >= index + samples.length;
  await deliver({ type: "samples", index, format: "int16", data }, isStored);
}

async function main() {
  if (!fs) throw new Error("usage: node gateway.js ADDRESS STREAM FS < samples.txt");
  socket.connect(address);
  let index = 0;
  const samples = [];
  for await (const line of createInterface({ input: process.stdin })) {
    const sample = Number.parseInt(line, 10);
    samples.push(Number.isNaN(sample) ? MISSING : sample);
    if (samples.length >= PACKET_SECONDS * fs) {
      await sendSamples(index, samples);
      index += samples.splice(0).length;
    }
  }
  if (samples.length) await sendSamples(index, samples);
  await deliver({ type: "close" }, (reply) => reply.type === "closed");
}

try {
  await main();
} catch (error) {
  console.error(`gateway: ${error.message}`);
  process.exit(2);
}
socket.close();
