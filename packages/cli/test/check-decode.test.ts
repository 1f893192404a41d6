import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { integers, pcapFile } from '@support/capture-files.ts';
import { jsonLines, newFolder, RAW } from '@support/capture-tools.ts';
import { runCli } from '@support/cli.ts';
import { ethernet, ipv4, ipv6, raw, tcp, udp } from '@support/packets.ts';
import { capturePath, ROOT } from '@support/paths.ts';
import { describe, expect, test } from 'vitest';

const holding = (...checksums) => checksums.map((checksum) => ipv4(tcp({ checksum })));
const run = (args, packets) => runCli(args, { input: pcapFile(packets, { linkType: RAW }) });

const message = concat(fromHex('0000002c 00040000'), ipv4(tcp({ checksum: 0x1234 })));
const GTE_SEGMENTS = [0, 30].map((at) =>
  ipv6(tcp({ destinationPort: 6080, sequence: at, payload: message.subarray(at, at + 30) })),
);

describe('check', () => {
  test('--json gives a line for each packet, and the summary on standard error', async () => {
    const cut = { bytes: ipv4(tcp({ payload: pattern(9) })).subarray(0, 30), originalLength: 49 };
    const { status, stdout, stderr } = await run(
      ['check', '-', '--json'],
      [...holding(0x141f, 0x7016, 0x1234), cut],
    );
    const header = { layer: 'ipv4', verdict: 'good' };
    const line = (index, verdict, found, expected) => ({
      index,
      verdict,
      checksums: [header, { layer: 'tcp', verdict, found, expected }],
    });
    expect(jsonLines(stdout)).toMatchObject([
      line(1, 'partial', 5151, 28694),
      line(2, 'good', 28694, 28694),
      line(3, 'bad', 0x1234, 28694),
      line(4, 'truncated', null, null),
    ]);
    expect(stderr).toContain('4 packets: 1 good, 1 bad, 1 truncated, 1 partial.');
    expect(status).toBe(1);
  });

  test('a capture taken before offload is explained, and is no finding', async () => {
    const { status, stdout } = await run(['check', '-'], holding(0x7016, 0x141f));
    expect(stdout).toMatch(
      /^packet 2: tcp checksum is partial \(found 0x141f, expected 0x7016\): .* before offload\n/,
    );
    expect(stdout).toContain('No sign of corruption.');
    expect(status).toBe(0);
  });

  test.each([[[]], [['--json']]])('the manual shows what it prints with options %j', async (options) => {
    const { stdout } = await run(['check', '-', ...options], holding(0x141f));
    expect(stdout).toContain('partial');
    expect(readFileSync(join(ROOT, 'docs/reference/capture-tools.md'), 'utf8')).toContain(stdout);
  });

  test('RCO is explained, and is no finding', async () => {
    const { status, stdout } = await runCli(['check', capturePath('linux/gue-remcsum.outer.pcap')]);
    expect(stdout).toMatch(/^20 packets: 20 good\.\n {2}18 packets: .* Remote Checksum Offload/);
    expect(status).toBe(0);
  });

  test.each([
    ['pppoe.pcap', 1, 'Found faults in 1 packet.'],
    ['outer-length-too-long.pcap', 1, 'Found faults in 1 packet.'],
    ['mixed-unknown-link.pcapng', 0, 'No fault in what was read, but 1 packet could not be checked in full.'],
    ['seed-on-arrival.pcap', 0, 'No checksum is wrong, but 1 packet arrived unfinished: see the warning.'],
  ])('%s has status %i, and a last line that claims no more than was seen', async (name, status, last) => {
    const result = await runCli(['check', capturePath(`cases/${name}`)]);
    expect([result.status, result.stdout.trimEnd().split('\n').at(-1)]).toEqual([status, last]);
  });

  test('thousands of packets of many flows give one screen', async () => {
    const packets = Array.from({ length: 3000 }, (_, index) =>
      ipv4(tcp({ sourcePort: 1 + (index >> 1), checksum: index % 2 ? 'seed' : 0 })),
    );
    const { stdout } = await run(['check', '-'], packets);
    expect(stdout.split('\n').length).toBeLessThan(30);
    expect(stdout).toMatch(/1,500 packets, partial: .*\n +tcp 10.1.0.1:1 > 10.2.0.1:2000: packet 2\n/);
    expect(stdout).toContain('and over 1,021 more');
    expect(stdout).toContain('ethtool -K DEV tx off');
  });

  test('--json puts what is not a checksum in notes', async () => {
    const { stdout } = await run(['check', '-', '--json'], [ipv4(raw(50, pattern(24)))]);
    expect(JSON.parse(stdout)).toMatchObject({
      verdict: 'unchecked',
      checksums: [{ layer: 'ipv4', verdict: 'good' }],
      notes: [{ verdict: 'unchecked', cause: 'unread', reason: 'IP protocol 50 (ESP, encrypted)' }],
    });
  });

  test.each([
    ['8473', 'as in 8473=vxlan'],
    ['70000=vxlan', 'from 1 to 65535'],
    ['8473=vxlann', '"vxlann" is not a tunnel; the tunnels are '],
  ])('--port %s is refused', async (value, message) => {
    const { status, stderr } = await run(['check', '-', '--port', value], holding(0x7016));
    expect([status, stderr]).toEqual([2, expect.stringContaining(message)]);
  });

  test('--fix completes partial checksums and changes nothing else', async () => {
    const out = join(newFolder(), 'fixed.pcap');
    const cooked = (packet) => concat(fromHex('0000 0001 0006 0200000001010000 0800'), packet);
    const file = (...checksums) =>
      pcapFile(holding(...checksums).map(cooked), { linkType: 113, nanoseconds: true });
    const { status, stdout } = await runCli(['check', '-', '--fix', out], {
      input: file(0x141f, 0x7016, 0x1234),
    });
    expect(toHex(readFileSync(out))).toBe(toHex(file(0x7016, 0x7016, 0x1234)));
    expect(stdout).toContain('Completed the checksums of 1 packet');
    expect(status).toBe(1);
  });

  test('--fix - keeps a frame check sequence right, and reports on standard error', async () => {
    const withFcs = (frame) => concat(frame, integers(4, [crc32(frame)]));
    const file = (checksum) =>
      pcapFile([withFcs(ethernet(ipv4(tcp({ checksum }))))], { linkType: 0x24000001 });
    const { bytes, stderr } = await runCli(['check', '-', '--fix', '-'], { input: file('seed') });
    expect(toHex(bytes)).toBe(toHex(file('good')));
    expect(stderr).toContain('1 packet: 1 partial.');
  });

  test('a GTE message is judged with the segment that completes it', async () => {
    const { stdout } = await run(['check', '-', '--json'], GTE_SEGMENTS);
    const verdicts = jsonLines(stdout).map(({ checksums }) =>
      checksums.map(({ layer, verdict }) => `${layer} ${verdict}`),
    );
    expect(verdicts).toEqual([['tcp good'], ['tcp good', 'ipv4 good', 'tcp bad']]);
  });
});

describe('decode', () => {
  test('prints each layer with its fields', async () => {
    const { status, stdout } = await run(['decode', '-'], [ipv4(udp({ payload: Buffer.from('abc') }))]);
    expect(stdout).toMatch(
      /^packet 1 {2}1700000000\.000005000 {2}31 bytes\n {2}ipv4 {2}10\.1\.0\.1 > 10\.2\.0\.1\n/,
    );
    expect(stdout).toMatch(/\n +protocol +17 \(udp\)\n/);
    expect(stdout).toMatch(/\n +flags +0x0000 \(none\)\n/);
    expect(stdout).toMatch(/\n +checksum +0x1bb9\n {2}payload {2}3 bytes\n +data +616263\n/);
    expect(status).toBe(0);
  });

  test.each([
    [0, '02000000', /loopback {2}family 2\n/],
    [113, '0004 0001 0006 0200000000010000 0800', /cooked {2}outgoing\n.* address +020000000001\n/s],
    [276, '0800 0000 00000007 0001 00 06 0200000000010000', /cooked2 {2}incoming, interface 7\n/],
  ])('prints the header of link type %i', async (linkType, header, text) => {
    const input = pcapFile([concat(fromHex(header), ipv4(udp()))], { linkType });
    const [beforeIp] = (await runCli(['decode', '-'], { input })).stdout.split('  ipv4  10.1.0.1');
    expect(beforeIp).toMatch(text);
  });

  test('--json gives the layers of each packet, and of the GTE messages that it completes', async () => {
    const [first, second] = jsonLines((await run(['decode', '-', '--json'], GTE_SEGMENTS)).stdout);
    const names = ({ layers }) => layers.map(({ name }) => name);
    expect(first).toMatchObject({ index: 1, time: '1700000000.000005000', linkType: RAW, length: 90 });
    expect([names(first), first.messages]).toEqual([['ipv6', 'tcp', 'gte'], undefined]);
    expect(second.messages.map(names)).toEqual([['gue', 'ipv4', 'tcp']]);
  });

  test("GTE's control messages are shown too", async () => {
    const payload = fromHex('00000008 20100000 00000002  0010 20110000 02110280 00000006 c5490000');
    const { stdout } = await run(['decode', '-', '--json'], [ipv4(tcp({ destinationPort: 6080, payload }))]);
    const summaries = JSON.parse(stdout).messages.map(({ layers }) => layers[0].summary);
    expect(summaries).toEqual(['control, length size', 'control, template']);
  });

  test('the messages shown for one segment are bounded', async () => {
    const payload = Buffer.alloc(8 * 4100, fromHex('00000004 003b0000'));
    const { stdout, stderr } = await run(
      ['decode', '-', '--json'],
      [ipv4(tcp({ destinationPort: 6080, payload }))],
    );
    expect(JSON.parse(stdout).messages).toHaveLength(4096);
    expect(stderr).toContain('left out 4 GTE messages');
  });
});
