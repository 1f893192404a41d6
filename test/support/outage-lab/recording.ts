// Captures a lab's traffic at both nodes with tcpdump, as an operator would.

import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Host } from '../netns.ts';
import { scratchFile } from '../router.ts';
import { until } from '../wait.ts';
import type { Lab } from './lab.ts';

export interface CaptureOptions {
  /** Captures with `-i any`, instead of on the underlay device. */
  any?: boolean;
  snapLength?: number;
  /** Adds traffic that has nothing to do with the overlay, not all of which is answered. */
  noise?: boolean;
  /** How far b's clock is ahead of a's. */
  skewSeconds?: number;
}

/** The kernel hands tcpdump its packets once a second, or after two on older kernels. */
const HANDOVER_MS = 2200;
const NOISE = { ping: 2, udp: 10, tcp: 5, bulk: 2, closed: 2, oneWay: 20 };
const Pcap = { header: 24, recordHeader: 16, capturedLength: 8 };

/** Starts tcpdump. The function that it gives stops it, and gives the file once every packet is in it. */
export async function startCapture(host: Host, { any = false, snapLength = 0 }: CaptureOptions = {}) {
  const file = scratchFile('pcap');
  const tcpdump = host.spawn(
    `tcpdump -Z root -n -B 8192 -i ${any ? 'any' : 'eth0'} -s ${snapLength} -w ${file}`.split(' '),
  );
  await until(() => tcpdump.stderr().includes('listening on'), 'tcpdump to start');

  const isWaiting = () => readFileSync(`/proc/${tcpdump.child.pid}/stat`, 'utf8').includes(') S ');
  return async () => {
    await sleep(HANDOVER_MS);
    await until(isWaiting, 'tcpdump to catch up');
    await tcpdump.stop('SIGINT');
    if (!/\b0 packets dropped by kernel/.test(tcpdump.stderr())) throw new Error(tcpdump.stderr());
    return file;
  };
}

/** Adds to the time of each packet from `since` on. */
function moveClock(file: string, seconds: number, since = 0): void {
  const bytes = readFileSync(file);
  for (let at = Pcap.header; at < bytes.length; ) {
    const time = bytes.readUInt32LE(at);
    if (time + bytes.readUInt32LE(at + 4) / 1e6 >= since) bytes.writeUInt32LE(time + seconds, at);
    at += Pcap.recordHeader + bytes.readUInt32LE(at + Pcap.capturedLength);
  }
  writeFileSync(file, bytes);
}

async function makeNoise(lab: Lab): Promise<void> {
  await Promise.all(
    [lab.a, lab.b].map(async ({ host, edge, network }) => {
      await lab.serve(edge);
      await lab.converse(host, network.host(1), NOISE);
      await lab.converse(host, lab.plan.unrouted.host(200), { oneWay: 5 });
    }),
  );
}

/**
 * Makes the case's traffic, and gives the captures of a and b. It throws if the traffic belies the case: a healthy
 * overlay must answer everything, and a broken one must not.
 */
export async function record(lab: Lab, options: CaptureOptions = {}) {
  const { outage } = lab;
  const any = options.any || outage.needsAny;
  await outage.beforeCapture?.(lab);
  const stops = await Promise.all([lab.a, lab.b].map(({ host }) => startCapture(host, { ...options, any })));
  const [results] = await Promise.all([lab.traffic(), options.noise && makeNoise(lab)]);
  const files = await Promise.all(stops.map((stop) => stop()));

  const total = (key: string) => results.reduce((sum, result) => sum + result[key], 0);
  const [asked, answered] = [total('asked'), total('answered')];
  const isAsExpected = outage.cause === null ? answered === asked : outage.survivable || answered < asked;
  if (!isAsExpected)
    throw new Error(`"${outage.name}" (${lab}) answered ${answered} of ${asked} conversations`);

  if (outage.longerSilenceSeconds)
    for (const file of files) moveClock(file, outage.longerSilenceSeconds, results[0].midSilence);
  if (options.skewSeconds) moveClock(files[1], options.skewSeconds);
  return { files, asked, answered };
}
