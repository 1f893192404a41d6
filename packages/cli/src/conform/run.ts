import { open } from 'node:fs/promises';
import { constants } from 'node:os';
import { type Address, FormatError, type Prefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { junitReport, Recording, type Result, testMapServer, testTunnel } from '@underpass/conform';
import type { PlaneName } from '@underpass/dataplane';
import { describeError, ExitStatus, reportFinding, warn } from '../exit.ts';
import { resolveServer } from '../lig/client.ts';
import { linesOf, shortfallOf, summaryOf } from './report.ts';

interface SharedOptions {
  readonly local?: string;
  readonly instance?: number;
  readonly json?: boolean;
  readonly pcap?: string;
  readonly junit?: string;
  readonly timeLimit?: number;
}

interface TunnelOptions extends SharedOptions {
  readonly as?: PlaneName;
  readonly remote?: string;
  readonly from?: string[];
  readonly to?: string[];
  readonly via?: string[];
  readonly port?: number;
  readonly mtu?: number;
  readonly draft?: boolean;
  readonly localPrefix?: string;
  readonly remotePrefix?: string;
}

interface MapServerOptions extends SharedOptions {
  readonly prefix: string;
  readonly key: string;
  readonly keyId?: number;
  readonly planes?: boolean;
}

const TUNNEL_ONLY = [
  'as',
  'remote',
  'from',
  'to',
  'via',
  'port',
  'mtu',
  'draft',
  'localPrefix',
  'remotePrefix',
];

export async function conformTunnel(options: TunnelOptions): Promise<void> {
  const { as: plane, local, remote, from, to, via = [], localPrefix, remotePrefix } = options;
  if (!plane || !local || !remote || !from || !to) {
    const missing = Object.entries({ as: plane, local, remote, from, to }).filter(([, value]) => !value);
    throw new Error(
      `conform needs ${missing.map(([name]) => `--${name}`).join(', ')}; see underpass conform --help`,
    );
  }
  const tunnel = {
    ...options,
    plane,
    local: addressOf('--local', local),
    remote: addressOf('--remote', remote),
    from: from.map((text) => addressOf('--from', text)),
    to: to.map((text) => addressOf('--to', text)),
    via: via.map((text) => addressOf('--via', text)),
    localPrefix: localPrefix === undefined ? undefined : prefixOf('--local-prefix', localPrefix),
    remotePrefix: remotePrefix === undefined ? undefined : prefixOf('--remote-prefix', remotePrefix),
  };
  await report(`${plane} at ${remote}`, options, (means) => testTunnel({ ...tunnel, ...means }));
}

export async function conformMapServer(address: string, options: MapServerOptions): Promise<void> {
  const foreign = TUNNEL_ONLY.find((name) => name in options)?.replace('Prefix', '-prefix');
  if (foreign) throw new Error(`--${foreign} is for tunnels, not for conform map-server`);
  const site = {
    ...options,
    prefix: prefixOf('--prefix', options.prefix),
    local: options.local === undefined ? undefined : addressOf('--local', options.local),
    server: await resolveServer(address),
  };
  await report(`map-server at ${address}`, options, async function* (means) {
    // A closed pipe ends the process, so nothing is printed until the registrations have been withdrawn.
    const results: Result[] = [];
    for await (const result of testMapServer({ ...site, ...means, warn })) results.push(result);
    yield* results;
  });
}

/** The files are opened first, so that a wrong path costs no run. They hold what there is, however the run ends. */
async function report(
  subject: string,
  { json, pcap, junit }: SharedOptions,
  run: (means: { recording: Recording | undefined; signal: AbortSignal }) => AsyncIterable<Result>,
): Promise<void> {
  const pcapFile = pcap === undefined ? undefined : await open(pcap, 'w');
  const junitFile = junit === undefined ? undefined : await open(junit, 'w');
  const recording = pcapFile && new Recording();
  const results: Result[] = [];
  // A signal lets the run clear up first. A second signal ends the process at once.
  const stop = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM'] as const)
    process.once(name, () => stop.abort(constants.signals[name]));
  const { signal } = stop;
  let problem: string | undefined;
  try {
    for await (const result of run({ recording, signal })) {
      results.push(result);
      console.log(json ? JSON.stringify(result) : linesOf(result).join('\n'));
    }
    problem = shortfallOf(results);
  } catch (error) {
    problem = describeError(error);
    throw error;
  } finally {
    if (recording) await pcapFile?.writeFile(recording.take());
    if (recording?.omitted) warn(`${pcap} is full, and lacks the last ${recording.omitted} packets`);
    await junitFile?.writeFile(junitReport(subject, results, problem));
    await Promise.all([pcapFile?.close(), junitFile?.close()]);
  }
  if (!json) console.log(`\n${subject}: ${summaryOf(results)}`);
  if (problem) warn(problem);
  if (signal.aborted) process.exitCode = 128 + signal.reason;
  else if (results.some(({ result }) => result === 'fail')) reportFinding();
  else if (problem) process.exitCode = ExitStatus.failure;
}

function addressOf(flag: string, text: string): Address {
  const address = named(flag, () => parseAddress(text));
  if (address.length === 4 || address.length === 16) return address;
  throw new Error(`${flag}: "${text}" is not an IP address`);
}

function prefixOf(flag: string, text: string): Prefix {
  addressOf(flag, text.replace(/\/.*/, ''));
  return named(flag, () => parsePrefix(text));
}

function named<Value>(flag: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (cause) {
    throw cause instanceof FormatError ? new Error(`${flag}: ${cause.message}`, { cause }) : cause;
  }
}
