// Network namespaces as test hosts. They need root and iproute2.

import { spawn, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { BIN } from './cli.ts';
import { ROOT } from './paths.ts';

/** Nothing that a test starts outlives this, even if the test's own process is killed. */
const LIFETIME_SECONDS = 900;
/** Bash reads the user's start-up files when its input is a socket, as Node's pipes are. */
const BASH = ['bash', '--norc', '-o', 'pipefail'];
/** Runs that share a machine can tell their namespaces apart by this. */
const PREFIX = process.env.NAMESPACE_PREFIX ?? 'underpass';
const live = new Set<Host>();

process.on('exit', removeHosts);
for (const signal of ['SIGINT', 'SIGTERM'] as const) process.once(signal, () => process.exit(1));

function ip(...args: string[]): string {
  const { status, stdout, stderr, error } = spawnSync('ip', args, { encoding: 'utf8' });
  if (status !== 0) throw new Error(`ip ${args.join(' ')}: ${error?.message ?? stderr}`);
  return stdout;
}

/** A namespace with a unique name and its loopback up. */
export class Host {
  readonly name: string;

  constructor(label = 'host') {
    this.name = `${PREFIX}-${label}-${randomBytes(4).toString('hex')}`;
    ip('netns', 'add', this.name);
    live.add(this);
    this.sh('ip link set lo up; echo 0 > /proc/sys/net/ipv6/conf/default/accept_dad');
  }

  /** Runs a short script that stops at its first error, and gives its output. For set-up: it blocks. */
  sh(script: string): string {
    return ip('netns', 'exec', this.name, 'timeout', '60', ...BASH, '-euc', script);
  }

  /** Runs a script to its end, whatever its status. */
  async run(script: string, options = {}) {
    const run = this.spawn([...BASH, '-c', script], { seconds: 60, ...options });
    run.child.stdin.end();
    return { status: await run.exited, stdout: run.stdout(), stderr: run.stderr() };
  }

  /** Starts a program. `child.pid` is the program's own. */
  spawn(command: string[], { env = {}, cwd = ROOT, seconds = LIFETIME_SECONDS } = {}) {
    // A pending alarm survives exec, so it bounds the program without a process in between.
    const bounded = ['perl', '-e', 'alarm shift; exec @ARGV or die "$ARGV[0]: $!\\n"', String(seconds)];
    const child = spawn('ip', ['netns', 'exec', this.name, ...bounded, ...command], {
      cwd,
      env: { ...process.env, ...env },
    });
    const output = { stdout: '', stderr: '' };
    child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
    child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
    child.stdin.on('error', () => {});
    const exited = once(child, 'close').then(([status]) => status);
    return {
      child,
      exited,
      stdout: () => output.stdout,
      stderr: () => output.stderr,
      stop(signal: NodeJS.Signals = 'SIGTERM') {
        child.kill(signal);
        return exited;
      },
    };
  }

  /** Starts the built `underpass` command. */
  spawnCli(args: string[], options = {}) {
    return this.spawn([process.execPath, BIN, ...args], options);
  }

  /** Whether a socket listens on this TCP or UDP port. */
  listens(port: number): boolean {
    return this.sh(`ss -Hlntu sport = :${port}`) !== '';
  }

  /** Ends the processes in the namespace, and removes it with its devices. */
  remove(): void {
    if (!live.delete(this)) return;
    for (const pid of ip('netns', 'pids', this.name).match(/\d+/g) ?? []) {
      try {
        process.kill(Number(pid), 'SIGKILL');
      } catch {
        // It has ended by itself.
      }
    }
    ip('netns', 'delete', this.name);
  }
}

/** Call it in `afterEach` or `afterAll`. */
export function removeHosts(): void {
  for (const host of live) host.remove();
}

interface End {
  host: Host;
  /** With their prefix lengths. */
  addresses: string[];
  device?: string;
}

/**
 * Joins two hosts with a veth pair, `eth0` at each end unless named. With `offload` on, a veth never
 * computes or verifies a checksum, so a wrong one goes unseen. With it off, frames are as on a wire.
 */
export function connect(first: End, second: End, { mtu = 1500, offload = true } = {}): void {
  const [a, b] = [first, second].map((end) => ({ device: 'eth0', ...end }));
  ip('-n', a.host.name, 'link', 'add', a.device, 'type', 'veth', 'peer', b.device, 'netns', b.host.name);
  for (const { host, addresses, device } of [a, b]) {
    host.sh(`
      ${offload ? '' : `ethtool -K ${device} tx off rx off tx-udp-segmentation off >/dev/null`}
      ${addresses.map((address) => `ip address add ${address} dev ${device}`).join('\n')}
      ip link set ${device} mtu ${mtu} up`);
  }
}
