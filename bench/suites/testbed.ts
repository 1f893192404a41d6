// The whole testbed, against three processes that only relay equal batches over the same four NATS hops.
// Our side also generates each packet, and checks its headers, checksum and payload when it is back.

import { fork } from 'node:child_process';
import { once } from 'node:events';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from '@nats-io/transport-node';
import { startBroker } from '@support/broker.ts';
import { pattern } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { flowEnd } from '@support/flows.ts';
import { ipv4, udp } from '@support/packets.ts';
import { cpuSeconds, memoryOf } from '@support/processes.ts';
import { startTestbed } from '@support/testbed.ts';
import { compare, figure, spreadOf } from '../harness.ts';

/** As the console has them. */
const BATCH_BYTES = 60 * 1024;
const WINDOW_BYTES = 1024 * 1024;
const PACKET_HEADER = 18;
const PACKET_COST = 64;

const UDP_HEADERS = 28;
const SECONDS = 2;
const PING_RATE = 200;

const broker = await startBroker();
const testbed = await startTestbed({ args: ['--nats', broker.url] });
const nats = await connect({ servers: broker.url });
const relays = [0, 1, 2].map((hop) =>
  fork(new URL('../baselines/relay.js', import.meta.url), [broker.url, `relay.${hop}`, `relay.${hop + 1}`]),
);
await Promise.all(relays.map((relay) => once(relay, 'message')));
let onReturn = () => {};
nats.subscribe('relay.3', { callback: () => onReturn() });

/** Thousands of packets a second. */
async function relayRate(length: number) {
  const count = Math.ceil(BATCH_BYTES / (length + PACKET_HEADER));
  const batch = pattern(count * (length + PACKET_HEADER));
  const start = performance.now();
  let inFlight = Math.ceil(WINDOW_BYTES / (count * (length + PACKET_COST)));
  let returned = 0;
  await new Promise<void>((resolve) => {
    onReturn = () => {
      returned += count;
      if (performance.now() - start < SECONDS * 1000) nats.publish('relay.0', batch);
      else if (--inFlight === 0) resolve();
    };
    for (let sent = 0; sent < inFlight; sent++) nats.publish('relay.0', batch);
  });
  return returned / (performance.now() - start);
}

async function relayLatency() {
  const samples = [];
  while (samples.length < PING_RATE * SECONDS) {
    const start = performance.now();
    await new Promise<void>((resolve) => {
      onReturn = resolve;
      nats.publish('relay.0', new Uint8Array(100 + PACKET_HEADER));
    });
    samples.push(performance.now() - start);
    await sleep(1000 / PING_RATE);
  }
  return spreadOf(samples).median;
}

async function flow(length: number, rate: number | 'max', flows = 16) {
  const request = {
    from: 'west',
    to: 'east',
    rate,
    sizes: length - UDP_HEADERS,
    flows,
    duration: SECONDS,
  };
  const started = await testbed.post('/v1/flows', request);
  await sleep(SECONDS * 1000);
  const report = await flowEnd(testbed, started);
  if (report.delivered !== report.offered || report.corrupt > 0) throw new Error(JSON.stringify(report));
  return report;
}

async function testbedRate(length: number, flows?: number) {
  const { delivered, seconds } = await flow(length, 'max', flows);
  return delivered / seconds / 1000;
}

/** What one core could carry in each role follows from this. */
async function measureCpuTime(length: number) {
  const { console, encapsulator, nic, decapsulator } = testbed.processes();
  const processes = Object.entries({
    broker: { pid: broker.pid() },
    console,
    encapsulator,
    nic,
    decapsulator,
  });
  const before = processes.map(([, { pid }]) => cpuSeconds(pid));
  const { delivered } = await flow(length, 'max');
  for (const [index, [name, { pid }]] of processes.entries()) {
    const microseconds = ((cpuSeconds(pid) - before[index]) * 1e6) / delivered;
    figure(`CPU time of the ${name} for a ${length}-byte packet`, microseconds, 'µs');
  }
}

/** Streams a capture of 1 GB, and counts the bytes that come back. */
async function replayGigabyte() {
  const file = pcapFile(Array(700).fill(ipv4(udp({ payload: pattern(1400) }))), { linkType: 101 });
  const body = Readable.from([file, ...Array(999).fill(file.subarray(24))]);
  const response = await fetch(`${testbed.url}/v1/replays?from=west&to=east`, {
    method: 'POST',
    body,
    duplex: 'half',
  });
  const report = await response.json();
  const sent = 24 + 1000 * (file.length - 24);
  let returned = 0;
  for await (const chunk of (await fetch(testbed.url + report.results.delivered.url)).body)
    returned += chunk.length;
  if (returned !== sent) throw new Error(JSON.stringify(report));
  figure('Replay of 1 GB', sent / 1e6 / report.seconds, 'MB/s');
  figure('Peak memory of the largest service', Math.max(...Object.values(memoryOf(testbed, 'peak'))), 'MB');
}

try {
  const baseline = 'bare relay';
  for (const [length, atLeast] of [
    [1400, 0.75],
    [100, 0.45],
  ]) {
    await compare(
      { work: `Testbed end to end, ${length}-byte packets`, baseline, unit: 'kpps', reach: { atLeast } },
      () => testbedRate(length),
      () => relayRate(length),
    );
    await measureCpuTime(length);
  }
  await compare(
    { work: 'Testbed end to end, 100,000 flows', baseline: '10,000 flows', unit: 'kpps', rounds: 3 },
    () => testbedRate(100, 100_000),
    () => testbedRate(100, 10_000),
  );
  await compare(
    { work: "One packet's latency through an idle testbed", baseline, unit: 'ms', reach: { atMost: 2 } },
    async () => (await flow(100, PING_RATE)).latency.p50,
    relayLatency,
  );
  await replayGigabyte();
} finally {
  for (const relay of relays) relay.kill();
  await nats.close();
  await testbed.stop();
  await broker.stop();
}
