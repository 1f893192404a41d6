// `underpass exec` as a command: what passes through it, what it needs, and what it leaves.

import { execFile, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { BIN, runCli, spawnCli } from '@support/cli.ts';
import { startHost } from '@support/exec.ts';
import { ROOT } from '@support/paths.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const site = (number: number, more = {}) => ({
  eids: [`10.${number}.0.0/16`, `2001:db8:${number}::/48`],
  rlocs: [`192.0.2.${number}`],
  ...more,
});
const TOPOLOGY = {
  sites: {
    west: site(1),
    east: site(2),
    tenant: site(2, { instance: 7, rlocs: ['192.0.2.7'] }),
    far: site(3),
  },
  links: [{ between: ['west', 'far'], mtu: 1400, delayMs: 20, via: ['router'] }],
};

const running = [];
let testbed: Awaited<ReturnType<typeof startTestbed>>;
beforeAll(async () => {
  testbed = await startTestbed({ topology: TOPOLOGY });
});
afterEach(async () => {
  await Promise.all(running.splice(0).map((each) => each.stop()));
  await until(async () => (await testbed.get('/v1/hosts')).hosts.length === 0, 'the hosts to leave');
});
afterAll(() => testbed.stop());

const exec = (where: string, script: string, options = {}) =>
  runCli(['exec', where, '--url', testbed.url, '--', 'sh', '-c', script], options);

async function host(where: string, options = {}) {
  const started = await startHost(testbed.url, where, options);
  running.push(started);
  return started;
}

const isRunning = (pid: number) => existsSync(`/proc/${pid}/ns/net`);

describe('the program', () => {
  test('has the streams, the environment, the signal handling and the exit status of any other', async () => {
    // A shell blocks signals while it starts a command, so it reads its own masks first.
    const masks = 'while read -r line; do case $line in Sig[IB]*) echo $line; esac; done </proc/$$/status';
    const script = `${masks}; cat; echo "$WORD" >&2; ls /proc/$$/fd; exit 7`;
    const { status, stdout, stderr } = await exec('west', script, { input: 'in\n', env: { WORD: 'err' } });
    expect({ status, stderr }).toEqual({ status: 7, stderr: 'err\n' });
    expect(stdout).toBe(String(spawnSync('sh', ['-c', script], { input: 'in\n' }).stdout));
  });

  test.each([
    [['west', '--', 'no-such-program'], 127, 'no-such-program: command not found'],
    [['west', '--', '/etc/passwd'], 126, 'permission denied'],
    [['wets', '--', 'true'], 2, 'did you mean "west"'],
    [['west', '--address', '10.2.0.1', '--', 'true'], 2, 'it is of site "east"'],
    [['west', 'ping', '-c', '1'], 2, 'go after --'],
  ])('%j ends with %i and the cause', async (args, status, words) => {
    const result = await runCli(['exec', '--url', testbed.url, ...args]);
    expect(result).toMatchObject({ status, stderr: expect.stringContaining(words) });
  });

  test('gets a signal once, whether it is for exec alone or for their group', async () => {
    const counter = `for (const name of ['SIGINT', 'SIGUSR2']) process.on(name, () => console.log(name));
      process.stdin.resume(); console.log('ready')`;
    const args = [BIN, 'exec', 'west', '--url', testbed.url, '--', process.execPath, '-e', counter];
    const child = spawn(process.execPath, args, { detached: true });
    onTestFinished(() => void child.kill('SIGKILL'));
    let output = '';
    child.stdout.on('data', (chunk) => (output += chunk));
    await until(() => output === 'ready\n');
    process.kill(-child.pid, 'SIGINT');
    await until(() => output.includes('SIGINT'));
    // Signals are passed on in turn, so a second SIGINT would come before this.
    child.kill('SIGUSR2');
    await until(() => output.includes('SIGUSR2'));
    child.kill('SIGTERM');
    expect(await once(child, 'close')).toEqual([143, null]);
    expect(output).toBe('ready\nSIGINT\nSIGUSR2\n');
  });

  test('is a shell by default, with the terminal and its job control', async () => {
    const command = `SHELL=/bin/sh ${process.execPath} ${BIN} exec west --url ${testbed.url}`;
    const child = spawn('script', ['--quiet', '--return', '--command', command, '/dev/null']);
    onTestFinished(() => void child.kill('SIGKILL'));
    let screen = '';
    child.stdout.on('data', (chunk) => (screen += chunk));
    await until(
      () => screen.includes('this shell is 10.1.0.1 and 2001:db8:1::1 at site west') && screen.endsWith('# '),
    );
    child.stdin.write('tty; ping 10.1.0.1\n');
    await until(() => screen.includes('bytes from'));
    child.stdin.write('\x03');
    await until(() => screen.includes('ping statistics') && screen.endsWith('# '));
    child.stdin.write('exit 5\n');
    expect(await once(child, 'close')).toEqual([5, null]);
    expect(screen).toContain('/dev/pts/');
  });

  test('leaves no process behind, even one in its own session that ignores SIGTERM', async () => {
    const { stdout } = await exec('west', 'trap "" TERM; setsid sleep 100 >/dev/null 2>&1 & echo $!');
    expect(Number(stdout)).toBeGreaterThan(0);
    expect(isRunning(Number(stdout))).toBe(false);
  });

  test('ends when exec is killed', async () => {
    const west = await host('west', { script: 'sleep 100' });
    expect(isRunning(west.pid)).toBe(true);
    await west.stop('SIGKILL');
    await until(() => !isRunning(west.pid));
  });

  test('may end before its kernel has sent all that it wrote', async () => {
    const far = await host('far', { script: 'sh -c "socat -u TCP-LISTEN:9000 - | wc -c; cat"' });
    await far.listens(9000);
    await exec('west', 'head -c 300000 /dev/zero | socat -u -t 0 - TCP:10.3.0.1:9000,sndbuf=1000000');
    await until(() => far.stdout().split('\n')[1], 'the end of the stream', 20_000);
    expect(far.stdout().split('\n')[1]).toBe('300000');
  });

  test('is warned about if its last bytes cannot be sent', async () => {
    const far = await host('far', { script: 'socat -u TCP-LISTEN:9000 -' });
    await far.listens(9000);
    const client = spawnCli([
      'exec',
      'west',
      '--url',
      testbed.url,
      '--',
      ...'socat -u -t 0 - TCP:10.3.0.1:9000'.split(' '),
    ]);
    client.child.stdin.write('first\n');
    await until(() => far.stdout().includes('first'));
    await testbed.patch('/v1/links/west/far', { from: { west: { loss: 1 } } });
    onTestFinished(() => testbed.patch('/v1/links/west/far', { from: null }));
    client.child.stdin.end('x'.repeat(5000));
    expect(await client.exited).toBe(0);
    expect(client.stderr()).toMatch(/^underpass: warning: gave up on 5,000 bytes/m);
  });
});

describe('the network', () => {
  test('joins hosts at one site and at several, and keeps the others out', async () => {
    const west = await host('west');
    const neighbour = await host('west', { args: ['--address', '10.1.7.7'] });
    const [east, tenant] = await Promise.all([host('east'), host('tenant')]);
    await west.sh('for to in 10.1.7.7 2001:db8:1::2 10.2.0.1 2001:db8:2::1; do ping -c 1 -W 20 $to; done');
    const arrivals = async (each) => {
      const { IpInReceives, Ip6InReceives } = await each.counters();
      return [IpInReceives, Ip6InReceives];
    };
    expect(await Promise.all([neighbour, east, tenant].map(arrivals))).toEqual([
      [1, 1],
      [1, 1],
      [0, 0],
    ]);
  });

  test('answers with ICMP errors that the kernel believes', async () => {
    const [west] = await Promise.all([host('west'), host('far')]);
    const ping = (options: string) => west.sh(`ping -c 1 -W 20 ${options} 2>&1 || true`);
    const answers = await Promise.all(
      [
        '10.99.0.1',
        '2001:db8:99::1',
        '10.2.0.9',
        '2001:db8:2::9',
        '-M do -s 1400 10.3.0.1',
        '-M do -s 1400 2001:db8:3::1',
      ].map(ping),
    );
    expect(answers.map((answer) => /^From \S+ icmp_seq=1 (.*)/m.exec(answer)?.[1])).toEqual([
      'Destination Net Unreachable',
      'Destination unreachable: No route',
      'Destination Host Unreachable',
      'Destination unreachable: Address unreachable',
      // 20 bytes of IPv4, 8 of UDP and 8 of LISP.
      'Frag needed and DF set (mtu = 1364)',
      'Packet too big: mtu=1364',
    ]);
    expect(await west.sh('ip route get 10.3.0.1')).toContain('mtu 1364');
    // The far end learns the MTU from its own first reply, so this takes several tries.
    await west.sh('for to in 10.3.0.1 2001:db8:3::1; do ping -c 1 -i 0.1 -w 20 -s 5000 $to; done');
  });

  test("shows in status, and trace gives a packet's journey", async () => {
    const [west] = await Promise.all([host('west'), host('east')]);
    const trace = spawnCli(['trace', '--url', testbed.url, '--from', 'east', '--protocol', 'icmp']);
    onTestFinished(() => trace.stop());
    await until(async () => (await west.sh('ping -c 1 -W 20 10.2.0.1')) && trace.stdout());
    expect(await trace.exited).toBe(0);
    expect(trace.stdout()).toMatch(/^delivered: east -> west on lisp-gpe/);
    const { stdout } = await runCli(['status', '--url', testbed.url]);
    expect(stdout).toMatch(/^sh +east +10\.2\.0\.1 2001:db8:2::1 +([1-9]\d*) +\1 +0$/m);
  });

  test('shows in a live capture', async () => {
    const [west] = await Promise.all([host('west'), host('east')]);
    const capture = spawnCli(['capture', 'west', 'east', '--url', testbed.url]);
    onTestFinished(() => capture.stop());
    await until(() => capture.bytes().length > 0);
    await west.sh('ping -c 1 -W 20 -p c0ffee 10.2.0.1');
    await until(() => capture.bytes().includes('c0ffeec0ffeec0ffee', 0, 'hex'));
  });
});

test('it needs the token, and keeps its addresses and connections when the console restarts', async () => {
  const env = { UNDERPASS_TOKEN: 'sesame' };
  const guarded = await startTestbed({ topology: TOPOLOGY, env });
  onTestFinished(() => guarded.stop());
  expect(await runCli(['exec', 'west', '--url', guarded.url, '--', 'true'])).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('set UNDERPASS_TOKEN'),
  });

  const start = async (where, options) => {
    const started = await startHost(guarded.url, where, { env, ...options });
    running.push(started);
    return started;
  };
  const east = await start('east', { script: 'socat TCP-LISTEN:7 PIPE', args: ['--address', '10.2.0.5'] });
  await east.listens(7);
  const west = await start('west', { script: 'socat - TCP:10.2.0.5:7' });
  west.child.stdin.write('before\n');
  await until(() => west.stdout().includes('before'));
  process.kill(guarded.processes().console.pid, 'SIGKILL');
  west.child.stdin.write('after\n');
  await until(() => west.stdout().includes('after'));
  expect(west.stderr()).toContain('attached to the console again');
});

describe('an unprivileged user', () => {
  /** In a mount namespace of its own, with a TUN node of this mode, and the checkout where anyone can read it. */
  async function asNobody(mode: string, script: string, wrapper = '', options = '') {
    const setUp = `
      mount -t tmpfs none /dev/net; mknod -m ${mode} /dev/net/tun c 10 200
      mount -t tmpfs none /mnt; mkdir /mnt/underpass /mnt/node; cd /
      mount --bind "$1" /mnt/underpass; mount --bind "$(dirname "$2")/.." /mnt/node
      exec setpriv --reuid 65534 --regid 65534 --clear-groups ${wrapper} \\
        /mnt/node/bin/node /mnt/underpass/bin/underpass.js exec west ${options} --url "$3" -- sh -c "$4"`;
    const args = ['--mount', 'sh', '-ec', setUp, 'sh', ROOT, process.execPath, testbed.url, script];
    return promisify(execFile)('unshare', args, { env: { PATH: '/usr/bin:/bin:/usr/sbin:/sbin' } }).catch(
      (error) => error,
    );
  }

  test('moves a file, under their own id', async () => {
    const east = await host('east', { script: 'python3 -m http.server', cwd: ROOT });
    await east.listens(8000);
    const { stdout, stderr } = await asNobody(
      '666',
      'id -u; ping -c 1 -W 20 10.2.0.1 >/dev/null && curl -sS http://10.2.0.1:8000/LICENSE',
    );
    expect({ stdout, stderr }).toEqual({ stdout: `65534\n${readFileSync(`${ROOT}/LICENSE`)}`, stderr: '' });
  });

  test('may replace a site with a tunnel device of the kernel', async () => {
    await testbed.patch('/v1/sites/east', { planes: ['vxlan-gpe'] });
    await testbed.patch('/v1/sites/west', { planes: ['vxlan-gpe'] });
    onTestFinished(async () => {
      for (const name of ['west', 'east']) await testbed.patch(`/v1/sites/${name}`, { planes: null });
    });
    await host('east');
    const script = `ip link add gpe0 up type vxlan gpe external; ip address add 10.1.0.1/16 dev gpe0
      ip route add 10.2.0.0/16 encap ip id 0 dst 192.0.2.2 ttl 64 dev gpe0; id -u; ping -c 1 -w 20 10.2.0.1`;
    const { stdout, stderr } = await asNobody('666', script, '', '--underlay');
    expect({ stdout, stderr }).toEqual({
      stdout: expect.stringMatching(/^65534\n.*bytes from 10.2.0.1/s),
      stderr: '',
    });
  });

  test('is told what is missing', async () => {
    expect(await asNobody('600', 'true')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('cannot open /dev/net/tun (EACCES)'),
    });
    // A user with no id in their namespace may make no further one.
    expect(await asNobody('666', 'true', 'unshare --user')).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('exec needs root, or a system that allows user namespaces'),
    });
  });
});
