import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import {
  existsSync,
  linkSync,
  lstatSync,
  readdirSync,
  readFileSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { concat, pattern } from '@support/bytes.ts';
import { integers, pcapFile, readPcap } from '@support/capture-files.ts';
import { ETHERNET, filter, newFolder } from '@support/capture-tools.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { ethernet, ipv4, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { linkOf, SAMPLES } from '@support/tunnel-samples.ts';
import { until } from '@support/wait.ts';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';

const GUE = readFileSync(capturePath('linux/gue.outer.pcap'));
const INNER = readPcap(capturePath('linux/gue.inner.pcap')).packets;

function folderWith(files) {
  const folder = newFolder();
  for (const [name, bytes] of Object.entries(files)) writeFileSync(join(folder, name), bytes);
  return folder;
}

describe('IN', () => {
  test('is recognised by its content', async () => {
    const { bytes } = await runCli(['decap', 'in.txt', '-'], {
      cwd: folderWith({ 'in.txt': gzipSync(GUE) }),
    });
    expect(readPcap(bytes).packets).toEqual(INNER);
  });

  test('may end inside a record', async () => {
    const result = await filter('decap', GUE.subarray(0, -5));
    expect(result).toMatchObject({ status: 0, packets: INNER.slice(0, -1) });
    expect(result.stderr).toContain('in: the file ends inside a record');
  });

  test('may hold no packets', async () => {
    expect(await filter('encap', [], '--as', 'gue')).toMatchObject({ status: 0, packets: [] });
  });

  test.each([
    ['missing', 'missing: no such file or folder'],
    ['.', '.: is a folder, not a file'],
    ['text', 'text: not a capture file'],
    ['radio', 'radio: link type 127 is not supported'],
    ['damaged', 'damaged after packet 20: a record of 4000000000 bytes'],
  ])('%s is an error that leaves OUT as it was', async (name, message) => {
    const damaged = concat(GUE, integers(4, [0, 0, 4e9, 4e9]));
    const cwd = folderWith({
      damaged,
      out: 'before',
      radio: pcapFile([], { linkType: 127 }),
      text: 'not a capture',
    });
    expect(await runCli(['decap', name, 'out'], { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining(message),
    });
    expect(readFileSync(join(cwd, 'out'), 'utf8')).toBe('before');
    expect(readdirSync(cwd)).toEqual(['damaged', 'out', 'radio', 'text']);
  });
});

describe('OUT', () => {
  test.each([
    [['decap', 'in', './in']],
    [['encap', 'in', 'symbolic', '--as', 'gue']],
    [['check', 'hard', '--fix', 'in']],
  ])('is never IN: %j', async (args) => {
    const cwd = folderWith({ in: GUE });
    symlinkSync('in', join(cwd, 'symbolic'));
    linkSync(join(cwd, 'in'), join(cwd, 'hard'));
    expect(await runCli(args, { cwd })).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('is the input file'),
    });
    expect(readFileSync(join(cwd, 'in'))).toEqual(GUE);
  });

  test('is named in the error if it cannot be made', async () => {
    const { status, stderr } = await runCli(['decap', '-', 'nowhere/out'], { cwd: newFolder(), input: GUE });
    expect([status, stderr]).toEqual([2, 'underpass: nowhere/out: no such file or folder\n']);
  });

  test('is written through a symbolic link, and keeps its permissions', async () => {
    const cwd = newFolder();
    writeFileSync(join(cwd, 'private'), '', { mode: 0o600 });
    symlinkSync('private', join(cwd, 'out'));
    await runCli(['decap', '-', 'out'], { cwd, input: GUE });
    expect(lstatSync(join(cwd, 'out')).isSymbolicLink()).toBe(true);
    expect(statSync(join(cwd, 'private')).mode & 0o777).toBe(0o600);
    expect(readPcap(join(cwd, 'private')).packets).toEqual(INNER);
  });

  test('may be a FIFO', async () => {
    const fifo = join(newFolder(), 'fifo');
    execFileSync('mkfifo', [fifo]);
    const [bytes] = await Promise.all([readFile(fifo), runCli(['decap', '-', fifo], { input: GUE })]);
    expect(readPcap(bytes).packets).toEqual(INNER);
  });

  test.each(['SIGINT', 'SIGTERM'])('does not appear after %s, nor does anything else', async (signal) => {
    const cwd = newFolder();
    const run = spawnCli(['decap', '-', 'out'], { cwd });
    run.child.stdin.write(GUE);
    await until(
      () => readdirSync(cwd).some((name) => statSync(join(cwd, name)).size > 0),
      'the first packets',
    );
    await run.stop(signal);
    expect([run.child.signalCode, readdirSync(cwd)]).toEqual([signal, []]);
  });
});

describe('a capture that does not reach its end', () => {
  test.each([[[]], [['--fix', 'out']]])(
    'is summed up by check at Ctrl-C, with the options %j',
    async (options) => {
      const cwd = newFolder();
      const run = spawnCli(['check', '-', '--json', ...options], { cwd });
      run.child.stdin.write(GUE);
      await until(() => run.stdout().includes('"index":20'), 'the last packet');
      expect(await run.stop('SIGINT')).toBe(0);
      expect([run.stderr(), readdirSync(cwd)]).toEqual([
        expect.stringMatching(/^20 packets: 20 good/),
        options.slice(1),
      ]);
    },
  );

  test('gets no all-clear from check', async () => {
    const { stdout } = await runCli(['check', '-'], { input: GUE.subarray(0, -5) });
    expect(stdout).toContain('No fault in what was read, but the file is cut short');
  });

  test('gets none from compare if it is empty', async () => {
    const { status, stdout } = await runCli(['compare', '-', capturePath('linux/gue.inner.pcap')], {
      input: pcapFile([]),
    });
    expect([status, stdout]).toEqual([2, expect.stringContaining('nothing was compared')]);
  });
});

test('check and compare do not vouch for a tunnel, and point to diagnose', async () => {
  const files = ['a', 'b'].map((end) => `test/captures/compare/vni-mismatch.${end}.pcap`);
  const [checked, compared] = await Promise.all([runCli(['check', files[0]]), runCli(['compare', ...files])]);
  expect(checked.stdout).toMatch(/Only checksums .* run: underpass diagnose \S+a.pcap\n/);
  expect(compared.stdout).toMatch(/does not show that .*\n.* run: underpass diagnose \S+a.pcap \S+b.pcap\n$/);
  expect(compared.stdout).not.toContain('Every packet arrived');
});

describe('a nanosecond interface that appears late in a pcapng', () => {
  const u32 = (...values) => integers(4, values);
  const block = (type, ...parts) => {
    const length = concat(...parts).length + 12;
    return concat(u32(type, length), ...parts, u32(length));
  };
  const frame = ethernet(ipv4(udp({ payload: pattern(958) })));
  const packet = (link, ticks) => block(6, u32(link, 0, ticks, frame.length, frame.length), frame);
  // Enough to make the output begin.
  const early = concat(
    block(0x0a0d0d0a, u32(0x1a2b3c4d, 1, -1, -1)),
    block(1, u32(1, 0)),
    ...Array(600).fill(packet(0, 5)),
  );
  const late = concat(block(1, u32(1, 0, 0x00010009, 9)), packet(1, 123_456_789));

  test.each([['decap'], ['decap', '--link', 'raw'], ['encap', '--as', 'gue']])(
    'keeps its times: %s',
    async (command, ...options) => {
      const { nanoseconds, records } = await filter(command, concat(early, late), ...options);
      expect([nanoseconds, records.length, records[0].fraction, records[600].fraction]).toEqual([
        true,
        601,
        5000,
        123_456_789,
      ]);
    },
  );

  test('gets a warning in a pipe that has been written to', async () => {
    const run = spawnCli(['decap', '-', '-']);
    run.child.stdin.write(early);
    await until(() => run.bytes().length > 0);
    run.child.stdin.end(late);
    expect(await run.exited).toBe(0);
    expect(run.stderr()).toContain('cut the times of 1 packet to microseconds');
  });
});

describe('in a pipe', () => {
  const LARGE = pcapFile(Array(4000).fill(ethernet(ipv4(udp({ payload: pattern(500), checksum: 'seed' })))));

  test('a live capture comes out before it ends, as Ethernet so that any frame can follow', async () => {
    const arp = ethernet(pattern(28), { etherType: 0x0806 });
    const run = spawnCli(['decap', '-', '-']);
    run.child.stdin.write(GUE);
    await once(run.child.stdout, 'data');
    run.child.stdin.end(pcapFile([arp]).subarray(24));
    expect(await run.exited).toBe(0);
    const { linkType, packets } = readPcap(run.bytes());
    expect([linkType, packets.pop(), packets.map((frame) => frame.subarray(14))]).toEqual([
      ETHERNET,
      arp,
      INNER,
    ]);
  });

  test.each([[['decode', 'in']], [['encap', 'in', '-', '--as', 'gue']]])(
    '%j ends quietly when its reader does',
    async (args) => {
      const run = spawnCli(args, { cwd: folderWith({ in: LARGE }) });
      run.child.stdout.once('data', () => run.child.stdout.destroy());
      expect([await run.exited, run.stderr()]).toEqual([0, '']);
    },
  );

  test('check still writes the fixed file when the reader of its report has gone', async () => {
    const cwd = folderWith({ in: LARGE });
    const run = spawnCli(['check', 'in', '--json', '--fix', 'out'], { cwd });
    run.child.stdout.destroy();
    expect([await run.exited, existsSync(join(cwd, 'out'))]).toEqual([0, true]);
    expect(statSync(join(cwd, 'out')).size).toBe(LARGE.length);
  });
});

test('mutated packets are findings, never failures', { timeout: 600_000 }, async () => {
  const samples = readdirSync(capturePath(''), { recursive: true })
    .filter((name) => name.endsWith('.outer.pcap'))
    .sort()
    .flatMap((name) => readPcap(capturePath(name)).packets);
  for (const bytes of Object.values(SAMPLES))
    samples.push(...Array(10).fill(linkOf(bytes) === 'ip' ? ethernet(bytes) : bytes));
  for (const plane of ['lisp-compact', 'lisp-compact2', 'lisp-gpe', 'gte']) {
    const rco = plane.includes('compact') ? [] : ['--rco'];
    samples.push(...(await filter('encap', INNER, '--as', plane, '--link', 'ethernet', ...rco)).packets);
  }
  const packets = fc.sample(mutationsOf(samples, 120), mutationRuns(3000));
  const cwd = folderWith({
    in: pcapFile(
      packets.map((bytes, index) => ({ bytes, originalLength: bytes.length + (index % 5 ? 0 : 20) })),
    ),
  });
  for (const args of [
    ['decap', 'in', 'out'],
    ['decap', 'in', 'out', '--as', 'lisp-compact'],
    ['encap', 'in', 'out', '--as', 'vxlan', '--rco', '--mtu', '200'],
    ['encap', 'in', 'out', '--as', 'lisp-compact2'],
    ['encap', 'in', 'out', '--as', 'lisp-gpe', '--rco', '--mtu', '200'],
    ['check', 'in', '--fix', 'out'],
  ]) {
    const { status, stderr } = await runCli(args, { cwd, env: { UNDERPASS_DEBUG: '1' } });
    expect(status, stderr).toBe(1);
  }
});
