// The capture tools against tshark, Scapy, mergecap and tcpdump's own test captures.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { concat, pattern, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { filter, jsonLines, newFolder, RAW } from '@support/capture-tools.ts';
import { runCli } from '@support/cli.ts';
import { ipv4, ipv6, tcp, udp } from '@support/packets.ts';
import { capturePath, publicCapturePath } from '@support/paths.ts';
import { WRAPPERS } from '@support/wrapper-samples.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { beforeAll, describe, expect, test } from 'vitest';

const tool = async (command, ...args) =>
  (await promisify(execFile)(command, args, { maxBuffer: 1 << 26 })).stdout;
const VALIDATE = [
  ...['ip', 'tcp', 'udp'].map((layer) => `${layer}.check_checksum:TRUE`),
  'sctp.checksum:CRC-32C',
].flatMap((option) => ['-o', option]);
const CHECKSUM_LAYERS = ['ip', 'gre', 'udp', 'tcp', 'icmp', 'icmpv6'];
const STATUS_FIELDS = CHECKSUM_LAYERS.map((layer) => `${layer}.checksum.status`);

function saved(bytes, name = 'capture') {
  const path = join(newFolder(), name);
  writeFileSync(path, bytes);
  return path;
}

/** For each packet, each field's values from the outside in. */
async function tshark(path, fields) {
  const text = await tool(
    'tshark',
    '-n',
    '-r',
    path,
    ...VALIDATE,
    ...['-d', 'mpls.label==300,pwethcw'],
    '-T',
    'json',
    ...fields.flatMap((field) => ['-e', field]),
  );
  return JSON.parse(text).map((packet) => packet._source.layers);
}

async function merged(paths) {
  const path = join(newFolder(), 'merged.pcapng');
  await tool('mergecap', '-a', '-w', path, ...paths);
  return path;
}

const judged = async (path) => jsonLines((await runCli(['check', path, '--json'])).stdout);

describe('what encap writes', () => {
  const INNER = [ipv4(tcp({ payload: pattern(33) })), ipv6(udp({ payload: pattern(20) }))];
  const wrapped = [];
  let path = '';

  beforeAll(async () => {
    for (const plane of PLANE_NAMES) {
      for (const src of plane.includes('compact') ? ['2001:db8:5::'] : ['198.51.100.7', '2001:db8:5::']) {
        const { packets } = await filter(
          'encap',
          INNER,
          '--as',
          plane,
          '--src',
          src,
          '--instance',
          plane === 'gue1' ? '0' : '4660',
        );
        wrapped.push(...packets.map((bytes, index) => ({ plane, src, bytes, inner: INNER[index] })));
      }
    }
    path = saved(
      pcapFile(
        wrapped.map(({ bytes }) => bytes),
        { linkType: RAW },
      ),
    );
  });

  test('has good checksums in tshark, which sees through the planes that it knows', async () => {
    const instanceFields = {
      lisp: 'lisp-data.iid',
      'lisp-gpe': 'lisp-data.iid',
      vxlan: 'vxlan.vni',
      'vxlan-gpe': 'vxlan.vni',
      geneve: 'geneve.vni',
      nvgre: 'gre.key',
    };
    const packets = await tshark(path, [
      ...STATUS_FIELDS,
      ...new Set(Object.values(instanceFields)),
      'frame.protocols',
      'ip.src',
      'ipv6.src',
    ]);
    expect(packets).toHaveLength(44);
    for (const [index, { plane, src, inner }] of wrapped.entries()) {
      const fields = packets[index];
      expect(new Set(STATUS_FIELDS.flatMap((name) => fields[name] ?? [])), plane).toEqual(new Set(['1']));
      if (!instanceFields[plane]) continue;
      const instance = Number(fields[instanceFields[plane]][0]);
      expect(plane === 'nvgre' ? instance >> 8 : instance, plane).toBe(4660);
      expect(fields[src.includes(':') ? 'ipv6.src' : 'ip.src'][0]).toBe(src);
      expect(fields['frame.protocols'][0], plane).toMatch(
        inner === INNER[0] ? /:ip:tcp(:data)?$/ : /:ipv6:udp:data$/,
      );
    }
  });

  test('is opened by Scapy, for the planes that it knows', async () => {
    const script = `
import sys
from scapy.all import rdpcap, IP, IPv6, VXLAN, GRE, raw
from scapy.contrib.geneve import GENEVE
for packet in rdpcap(sys.argv[1]):
    tunnel = next((packet[kind] for kind in (VXLAN, GENEVE, GRE) if kind in packet), None)
    inner = tunnel and (tunnel.getlayer(IP) or tunnel.getlayer(IPv6))
    print(f"{tunnel.key >> 8 if GRE in packet else tunnel.vni} {raw(inner).hex()}" if inner else "")`;
    const lines = (await tool('/usr/bin/python3', '-c', script, path)).split('\n');
    const isKnown = ({ plane }) => ['lisp-l2', 'vxlan', 'vxlan-gpe', 'geneve', 'nvgre'].includes(plane);
    expect(lines.filter((_, index) => wrapped[index] && isKnown(wrapped[index]))).toEqual(
      wrapped.filter(isKnown).map(({ inner }) => `4660 ${toHex(inner)}`),
    );
  });
});

test('check agrees with tshark on every checksum, in sound packets and in damaged ones', async () => {
  const sound = [
    ...['ssh', 'vxlan', 'geneve'].map((name) => publicCapturePath(`${name}.pcap`)),
    ...['vxlan', 'vxlan-gpe', 'geneve', 'gretap-key'].map((name) => capturePath(`linux/${name}.outer.pcap`)),
    capturePath('oor/oor-lisp.outer.pcap'),
  ].flatMap((file) => readPcap(file).packets);
  const flipped = (at) => sound.map((frame) => frame.with(at, frame.at(at) ^ 1));
  const outerTtl = 22;
  const path = saved(pcapFile([...sound, ...flipped(-1), ...flipped(outerTtl)]));

  const names = { 0: 'bad', 1: 'good', 3: 'absent' };
  const theirs = (await tshark(path, STATUS_FIELDS)).map((fields) =>
    STATUS_FIELDS.map((name) => (fields[name] ?? []).map((status) => names[status])),
  );
  const ours = (await judged(path)).map(({ checksums }) =>
    CHECKSUM_LAYERS.map((name) =>
      checksums.filter(({ layer }) => layer.replace('ipv4', 'ip') === name).map(({ verdict }) => verdict),
    ),
  );
  expect(ours).toEqual(theirs);
  expect(new Set(ours.flat(2))).toEqual(new Set(['good', 'bad', 'absent']));
});

/** For each packet and layer, whether each checksum that was judged matches its bytes. */
async function matchesIn(path) {
  const layers = [...CHECKSUM_LAYERS, 'sctp'];
  const fields = layers.map((layer) => `${layer}.checksum.status`);
  const theirs = (await tshark(path, fields)).map((packet) =>
    fields.map((name) => (packet[name] ?? []).flatMap((status) => ({ 0: false, 1: true })[status] ?? [])),
  );
  const ours = (await judged(path)).map(({ checksums }) =>
    layers.map((name) =>
      checksums
        .filter(({ layer, expected }) => layer.replace('ipv4', 'ip') === name && expected !== null)
        .map(({ verdict }) => verdict === 'good'),
    ),
  );
  return { theirs, ours };
}

describe("tcpdump's captures", () => {
  const names = readdirSync(publicCapturePath(''), { recursive: true }).filter((name) =>
    name.endsWith('.pcap'),
  );

  test('every checksum that tshark judges is judged, and agrees', async () => {
    const { theirs, ours } = await matchesIn(await merged(names.map(publicCapturePath)));
    // Where tshark does not open a tunnel, it has the outer checksums alone.
    const asFarAsTheirs = ours.map((packet, index) =>
      packet.map((each, layer) => each.slice(0, theirs[index][layer].length)),
    );
    expect(asFarAsTheirs).toEqual(theirs);
    expect(theirs.flat(2).length).toBeGreaterThan(400);
  });

  test('only those with wrong checksums get status 1, and each is told its cause', async () => {
    const causes = {};
    for (const name of names) {
      const { status, stdout } = await runCli(['check', publicCapturePath(name), '--json']);
      const bad = jsonLines(stdout).flatMap(({ checksums }) =>
        checksums.filter(({ verdict }) => verdict === 'bad'),
      );
      if (status !== 0) causes[name] = [...new Set(bad.map(({ cause }) => cause))];
      expect((await filter('decap', readFileSync(publicCapturePath(name)), '--all')).status, name).toBe(0);
    }
    expect(causes).toEqual({ 'wrappers/ikev2four.pcap': ['foreign-seed'], 'wrappers/isup.pcap': ['adler'] });
  });
});

test('tshark finds the same checksums in each wrapper', async () => {
  const names = Object.keys(WRAPPERS);
  const inner = (ip) => ip(tcp({ payload: pattern(9), checksum: 0x1234 }));
  const path = saved(pcapFile(Object.values(WRAPPERS).map(({ ip, wrap }) => wrap(inner(ip)))));
  const { theirs, ours } = await matchesIn(path);
  const byName = (results) => Object.fromEntries(results.map((result, index) => [names[index], result]));
  expect(byName(ours)).toEqual(byName(theirs));
});

describe('captures taken before offload', () => {
  const NAMES = ['mptcp-v1', 'quic_handshake', 'gso-ipv6', 'gso-ipv4-vxlan-ipv4', 'bigtcp-ipv4'];
  const isAllGood = (packets) =>
    packets.every((fields) =>
      STATUS_FIELDS.flatMap((name) => fields[name] ?? []).every((status) => status === '1'),
    );
  let path = '';

  beforeAll(async () => {
    path = await merged(NAMES.map((name) => publicCapturePath(`${name}.pcap`)));
  });

  test('are partial, and tshark finds them good after --fix, at the same times and on the same links', async () => {
    expect((await judged(path)).map(({ verdict }) => verdict)).toEqual(Array(41).fill('partial'));
    const fixed = join(newFolder(), 'fixed.pcapng');
    expect((await runCli(['check', path, '--fix', fixed])).status).toBe(0);
    const frameFields = ['frame.time_epoch', 'frame.encap_type', 'frame.len'];
    const [before, after] = await Promise.all(
      [path, fixed].map((file) => tshark(file, [...STATUS_FIELDS, ...frameFields])),
    );
    expect([isAllGood(before), isAllGood(after)]).toEqual([false, true]);
    for (const name of frameFields)
      expect(after.map((fields) => fields[name])).toEqual(before.map((fields) => fields[name]));
  });

  test('are cut to the MTU by encap, with every checksum finished', async () => {
    const out = join(newFolder(), 'out.pcap');
    const { stderr } = await runCli(['encap', path, out, '--as', 'vxlan-gpe', '--mtu', '1500']);
    const packets = await tshark(out, [...STATUS_FIELDS, 'frame.len']);
    expect(stderr).not.toContain('dropped');
    expect(Math.max(...packets.map((fields) => Number(fields['frame.len'][0])))).toBe(1500);
    expect(packets.length).toBeGreaterThan(80);
    expect(isAllGood(packets)).toBe(true);
  });
});

test.each([
  ['vxlan', 10, 'ethernet'],
  ['geneve', 39, 'ethernet'],
  ['gso-ipv4-vxlan-ipv4', 1, 'ethernet'],
  ['nsh-over-vxlan-gpe', 1, 'nsh'],
])('decap opens all of %s', async (name, count, kind) => {
  const file = readFileSync(publicCapturePath(`${name}.pcap`));
  const { status, packets, stderr } = await filter('decap', file);
  expect([status, stderr.split('\n')[0]]).toEqual([0, expect.stringMatching(`decapsulated ${count}$`)]);
  const expected = readPcap(file).packets.map((frame) => {
    const inner = frame.subarray(50 + (name === 'geneve' ? (frame[42] & 0x3f) * 4 : 0));
    return kind === 'nsh' ? concat(new Uint8Array(12), Uint8Array.of(0x89, 0x4f), inner) : inner;
  });
  const { packets: finished } = readPcap(
    (await runCli(['check', '-', '--fix', '-'], { input: pcapFile(expected) })).bytes,
  );
  expect(packets.map(toHex)).toEqual(finished.map(toHex));
});

test("decode shows tshark's values and times, in a pcapng file of mixed links and precisions", async () => {
  const nanoseconds = saved(
    pcapFile([{ bytes: ipv4(udp()), fraction: 999999999 }], { linkType: RAW, nanoseconds: true }),
  );
  const names = ['geneve', 'nsh-over-vxlan-gpe', 'lisp_eid_register', 'mptcp-v1', 'quic_handshake'];
  const path = await merged([...names.map((name) => publicCapturePath(`${name}.pcap`)), nanoseconds]);
  const FIELDS = {
    'ip.id': ['ipv4', 'identification'],
    'ipv6.flow': ['ipv6', 'flow label'],
    'udp.length': ['udp', 'length'],
    'tcp.seq_raw': ['tcp', 'sequence'],
    'geneve.vni': ['geneve', 'vni'],
    'geneve.option.type': ['geneve', 'option type'],
    'nsh.spi': ['nsh', 'service path'],
    'lisp.mapping.ttl': ['lisp-control', 'record ttl'],
  };
  const theirs = await tshark(path, ['frame.time_epoch', ...Object.keys(FIELDS)]);
  const ours = jsonLines((await runCli(['decode', path, '--json'])).stdout);
  expect(ours.map(({ time }) => [time])).toEqual(theirs.map((fields) => fields['frame.time_epoch']));
  for (const [theirName, [layerName, fieldName]] of Object.entries(FIELDS)) {
    const values = ours.map(({ layers }) =>
      layers
        .flatMap(({ name, fields }) => (name === layerName ? fields : []))
        .flatMap(({ name, value }) => (name === fieldName ? [value] : [])),
    );
    expect(values.flat().length, theirName).toBeGreaterThan(0);
    expect(values, theirName).toEqual(theirs.map((fields) => (fields[theirName] ?? []).map(Number)));
  }
});
