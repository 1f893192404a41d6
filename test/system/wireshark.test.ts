// The Lua dissector under tshark, held to what `decode` and `check` read in the same packets.
import { execFile } from 'node:child_process';
import { copyFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { filter, jsonLines, newFolder } from '@support/capture-tools.ts';
import { runCli } from '@support/cli.ts';
import {
  ecm,
  inInstance,
  locator,
  mapRegister,
  mapRequest,
  record,
  withPlanes,
} from '@support/lisp-control.ts';
import { mutationsOf } from '@support/mutation.ts';
import { ethernet, ipv4, ipv6, TcpFlags, tcp, udp } from '@support/packets.ts';
import { capturePath, ROOT } from '@support/paths.ts';
import { INNER, inUdp, linkOf, SAMPLES, SEEDED } from '@support/tunnel-samples.ts';
import fc from 'fast-check';
import { beforeAll, expect, test } from 'vitest';

const DISSECTOR = join(ROOT, 'deploy/wireshark/underpass.lua');
const PLUGIN = ['-X', `lua_script:${DISSECTOR}`];
const PROTOCOLS = ['gue', 'gte', 'shim', 'lisp_gpe', 'lisp_compact', 'zero_pass', 'zero_pass_ipv6'];
/** Wireshark's own IPv6 dissector shows the rest of the redefined header. */
const NEW_IN_IPV6 = ['checksum', 'hop copy'];
const V6 = '20010db8ffff00000000000000000002';

const tshark = async (...args) =>
  (await promisify(execFile)('tshark', ['-n', ...args], { maxBuffer: 1 << 28 })).stdout;

function saved(packets) {
  const path = join(newFolder(), 'capture.pcap');
  writeFileSync(path, pcapFile(packets));
  return path;
}

const framed = (bytes) => (linkOf(bytes) === 'ip' ? ethernet(bytes) : bytes);
const ours = async (command, path) => jsonLines((await runCli([command, path, '--json'])).stdout);

/** For each packet, every value of each field, in order. Numbers are numbers, and bytes are bare hex. */
async function shown(path, ...options) {
  const pdml = await tshark(...PLUGIN, ...options, '-r', path, '-T', 'pdml');
  return pdml
    .split('<packet>')
    .slice(1)
    .map((packet) => {
      const fields = {};
      for (const [, name, show] of packet.matchAll(/<field name="([^"]+)"[^>]*? show="([^"]*)"/g)) {
        const isBytes = /\.(cookie|hmac|identification|surplus|body|nodes|template|payload)$/.test(name);
        fields[name] ??= [];
        fields[name].push(
          isBytes ? show.replaceAll(':', '') : Number.isNaN(Number(show)) ? show : Number(show),
        );
      }
      return fields;
    });
}

/** The name in the dissector of a field of `decode`, if it is one that Wireshark lacks. */
function nameInLua(layer, field) {
  if (field.startsWith('remote checksum ')) return `rco.${field.split(' ')[2]}`;
  if (field === 'data-plane bitmap') return 'lisp_planes.bitmap';
  const protocol = layer.replaceAll('-', '_').replace('compact2', 'compact');
  if (!PROTOCOLS.includes(protocol) || protocol === 'gte') return undefined;
  if (protocol === 'zero_pass_ipv6' && !NEW_IN_IPV6.includes(field)) return undefined;
  return `${protocol}.${field.replace(/[ -]/g, '_')}`;
}

function decodedFields({ layers, messages = [] }) {
  const fields = {};
  for (const layer of [...layers, ...messages.flatMap((message) => message.layers)]) {
    const named = layer.fields.map(({ name, value }) => [nameInLua(layer.name, name), value]);
    for (const [name, value] of layer.name === 'gue1' ? [['gue.variant', 1]] : named) {
      if (name) fields[name] = [...(fields[name] ?? []), value];
    }
  }
  return fields;
}

/** Without what the dissector adds to `decode`'s fields, which other tests here hold. */
const comparable = (fields) =>
  Object.fromEntries(
    Object.entries(fields).filter(
      ([name]) =>
        /^(rco\.(start|offset)|lisp_planes\.bitmap)$/.test(name) ||
        (PROTOCOLS.includes(name.split('.')[0]) && !/^gte\.|\.flags\.|\.form$/.test(name)),
    ),
  );

const control = (payload) => ipv4(udp({ sourcePort: 4342, destinationPort: 4342, payload }));
const WRAPPED_REQUEST = mapRequest([['10.2.0.1', 32]], { itrRloc: withPlanes(0x4c1, '192.0.2.99') });
const MAPPING = record(inInstance(7, '10.2.0.0'), 16, [
  locator(withPlanes(0xa4, '192.0.2.2')),
  '192.0.2.3',
  locator(withPlanes(0xf00, V6)),
]);
const MORE_SAMPLES = {
  gueHmac: ipv4(inUdp(6080, `0a044000 00000009 00040010 ${toHex(pattern(32))}`, INNER)),
  gueTransform: ipv4(inUdp(6080, '013b0400 01040102', pattern(20))),
  gueControl: ipv4(inUdp(6080, '20070000', pattern(4))),
  gpeNonce: ipv4(inUdp(4341, 'c4abcd01 80000003', INNER)),
  gpeOtherTrace: ipv4(inUdp(4341, '04000081 00000000  00030001 00010800 40000000 01020304', INNER)),
  gpeUnknownShim: ipv4(inUdp(4341, '04000090 00000000  05010001 01020304', INNER)),
  vxlanGpeShims: ipv4(inUdp(4790, '0c000080 00006400  000100fe 00004321  00010001 002c003c', SEEDED)),
  compactNonce: ipv6(inUdp(4341, 'ccabcd00 00006405', pattern(3)), {
    source: '20010db800c10001 00 0a010001 11 03e8',
    destination: '20010db800c10002 00 0a020001 00 07d0',
  }),
  compactVersions: ipv6(inUdp(4341, '14123400', pattern(3)), {
    source: '20010db800c20001 0a010001 00000000',
    destination: '20010db800c20002 0a020001 00 11 07d0',
  }),
  request: control(WRAPPED_REQUEST),
  requestInEcm: control(ecm(WRAPPED_REQUEST)),
  register: control(mapRegister([MAPPING, MAPPING], 'key')),
  reply: control(concat(fromHex('20000001 0102030405060708'), MAPPING)),
};

/** One direction of a GTE connection, cut into segments of `size` bytes. */
function connection(stream, size, sourcePort) {
  const ports = { sourcePort, destinationPort: 6080 };
  const segments = Array.from({ length: Math.ceil(stream.length / size) }, (_, index) =>
    tcp({ ...ports, sequence: 1 + index * size, payload: stream.subarray(index * size, (index + 1) * size) }),
  );
  return [tcp({ ...ports, sequence: 0, flags: TcpFlags.syn }), ...segments].map((segment) =>
    ethernet(ipv4(segment, { source: 'c0000201', destination: 'c0000202' })),
  );
}

const datagram = (port) => ipv4(udp({ destinationPort: port, payload: pattern(12) }));
/** A whole message, then the draft's example of a length size and a template, then two messages under those. */
const GTE_STREAM = concat(
  fromHex('0000002c 00040000'),
  datagram(2001),
  fromHex('00000008 20100000 00000002  000c 20110000 01048000 00000064  0028'),
  datagram(2002),
  fromHex('0028'),
  datagram(2003),
);

const INNERS = [
  ipv4(tcp({ payload: pattern(33) }), { tos: 0x28 }),
  ipv4(udp({ payload: pattern(20) }), { ttl: 9 }),
];
let frames = [];
let path = '';
let seen = [];
const seenIn = (name) => seen[Object.keys({ ...SAMPLES, ...MORE_SAMPLES }).indexOf(name)];

beforeAll(async () => {
  const wrapped = [];
  for (const plane of ['gue', 'gue1', 'lisp-gpe', 'geneve', 'vxlan']) {
    const options = plane === 'gue1' ? [] : ['--rco', '--instance', '4660'];
    wrapped.push(...(await filter('encap', INNERS, '--as', plane, ...options)).packets);
  }
  const fromLinux = ['gue', 'gue-remcsum', 'vxlan-remcsum'].flatMap(
    (name) => readPcap(capturePath(`linux/${name}.outer.pcap`)).packets,
  );
  frames = [...[...Object.values({ ...SAMPLES, ...MORE_SAMPLES }), ...wrapped].map(framed), ...fromLinux];
  path = saved(frames);
  seen = await shown(path);
});

test('each field has the value that decode gives it, and none is missing or extra', async () => {
  expect(seen.map(comparable)).toEqual((await ours('decode', path)).map(decodedFields));
  expect(seen.flatMap(Object.keys).filter((name) => /^underpass\.|^_ws\.lua\.error/.test(name))).toEqual([]);
});

test('those packets hold every field but the two that need a stream', async () => {
  // A listing takes no other option, so the dissector is loaded from a configuration folder.
  const env = { ...process.env, WIRESHARK_CONFIG_DIR: newFolder() };
  copyFileSync(DISSECTOR, join(env.WIRESHARK_CONFIG_DIR, 'init.lua'));
  const { stdout: listing } = await promisify(execFile)('tshark', ['-G', 'fields'], {
    env,
    maxBuffer: 1 << 28,
  });
  const defined = [...listing.matchAll(/^F\t[^\t]*\t(\S+)/gm)]
    .map(([, name]) => name)
    .filter((name) => [...PROTOCOLS, 'rco', 'lisp_planes'].includes(name.split('.')[0]));
  const shownNames = new Set(seen.flatMap(Object.keys));
  expect(defined.length).toBeGreaterThan(100);
  expect(defined.filter((name) => !shownNames.has(name)).sort()).toEqual(['gte.length_size', 'gte.template']);
});

test('a derived checksum is the one that check expects', async () => {
  const expected = (await ours('check', path)).map(({ checksums }) =>
    checksums.filter(({ verdict }) => verdict === 'rco').map((checksum) => checksum.expected),
  );
  const derived = expected.map((values, index) => (values.length > 0 ? seen[index]['rco.derived'] : []));
  expect(derived).toEqual(expected);
  expect(expected.flat().length).toBeGreaterThan(20);
});

test('Wireshark reads on into the inner packet', () => {
  const names = [
    'gueChecked',
    'gueEthernet',
    'gueHmac',
    'gpeShims',
    'gpeNsh',
    'vxlanGpeShims',
    'lispNonce',
    'zeroPass',
  ];
  expect(names.map((name) => seenIn(name)['tcp.dstport'])).toEqual(names.map(() => [2000]));
  expect(seenIn('zeroPassIpv6')).toMatchObject({ 'ipv6.dst': ['2001:db8:2::1'], 'udp.dstport': [2000] });
});

test('a locator shows its planes, and a Map-Request is read past one', () => {
  expect(seenIn('reply')).toMatchObject({
    'lisp_planes.ipv4_address': ['192.0.2.2'],
    'lisp_planes.ipv6_address': ['2001:db8:ffff::2'],
    'lisp_planes.bitmap.lisp_gpe': [1, 0],
    'lisp_planes.bitmap.geneve': [1, 0],
    'lisp_planes.bitmap.gue': [0, 0],
    'lisp_planes.bitmap.gte': [0, 1],
  });
  for (const name of ['request', 'requestInEcm'])
    expect(seenIn(name)['lisp.mreq.record.prefix.ipv4']).toEqual(['10.2.0.1']);
});

test('a compact packet is rebuilt as decap rebuilds it', async () => {
  const wrapped = [];
  for (const plane of ['lisp-compact', 'lisp-compact2'])
    wrapped.push(...(await filter('encap', INNERS, '--as', plane)).packets);
  for (const length of [32, 40, 48, 56]) {
    const prefixes = ['--src', `2001:db8::/${length}`, '--dst', `2001:db9::/${length}`];
    wrapped.push(...(await filter('encap', INNERS, '--as', 'lisp-compact', ...prefixes)).packets);
  }
  const dump = await tshark(...PLUGIN, '-r', saved(wrapped.map(framed)), '-x');
  const rebuilt = [...dump.matchAll(/^Rebuilt IPv4 packet.*\n((?:\w{4} .*\n)+)/gm)].map(([, lines]) =>
    lines.replace(/^.{6}(.{47}).*\n/gm, '$1').replaceAll(' ', ''),
  );
  expect(rebuilt).toEqual((await filter('decap', wrapped)).packets.map(toHex));
});

test.each([[[]], [['-2']]])(
  'streams and fragments are followed, however they are cut: tshark %j',
  async (passes) => {
    const whole = datagram(2004);
    const fragments = [
      inUdp(6080, '023b0800 0018 04 0000000009', whole.subarray(24)),
      inUdp(6080, '02040800 0001 04 0000000009', whole.subarray(0, 24)),
    ].map((fragment) => ethernet(ipv4(fragment)));
    const sizes = [1, 7, 50, 1000];
    const streams = saved([
      ...sizes.flatMap((size) => connection(GTE_STREAM, size, 40000 + size)),
      ...fragments,
    ]);
    const packets = await shown(streams, ...passes);
    const all = (name) => packets.flatMap((fields) => fields[name] ?? []);

    expect(all('udp.dstport')).toEqual([...sizes.flatMap(() => [2001, 2002, 2003]), 6080, 6080, 2004]);
    expect(all('gte.message_length')).toEqual(sizes.flatMap(() => [44, 8, 12, 40, 40]));
    expect(all('gte.length_size')).toEqual(sizes.map(() => 2));
    expect(all('gte.template')).toEqual(sizes.map(() => '0104800000000064'));
    const decoded = (await ours('decode', streams)).map(decodedFields);
    expect(packets.map(comparable).slice(0, -1)).toEqual(decoded.slice(0, -1));
  },
);

test('no damaged or cut packet raises an error in Lua', async () => {
  const whole = [...frames.slice(0, 70), ...connection(GTE_STREAM, 1000, 40000)];
  const damaged = fc.sample(mutationsOf(whole, 130), Number(process.env.MUTATIONS ?? 4000));
  const cut = whole.flatMap((bytes) =>
    Array.from({ length: 90 }, (_, index) => ({
      bytes: bytes.subarray(0, 14 + index),
      originalLength: bytes.length,
    })),
  );
  const report = await tshark(
    ...PLUGIN,
    '-r',
    saved([...damaged, ...cut]),
    '-T',
    'fields',
    '-e',
    '_ws.expert.message',
  );
  expect([...new Set(report.match(/Lua Error.*/g))]).toEqual([]);
  expect(report).toContain('The snap length cut this header');
  expect(report).toContain('GUE has no variant');
});

test('the rest loads in a Wireshark that has a GUE dissector of its own', async () => {
  const own = join(newFolder(), 'own.lua');
  writeFileSync(
    own,
    `local gue = Proto("gue", "Generic UDP Encapsulation")
     function gue.dissector(tvb, _, tree) tree:add(gue, tvb()) end
     DissectorTable.get("udp.port"):add(6080, gue)`,
  );
  const path = saved([SAMPLES.gueEthernet, SAMPLES.gteMessages, SAMPLES.gpeShims].map(framed));
  const protocols = async (...options) => {
    const fields = ['-T', 'fields', '-e', 'frame.protocols'];
    return (await tshark('-X', `lua_script:${own}`, ...PLUGIN, ...options, '-r', path, ...fields)).split(
      '\n',
    );
  };
  const [gue, gte, gpe] = await protocols();
  expect([gue, gte, gpe]).toEqual([
    expect.stringMatching(/:udp:gue$/),
    expect.stringMatching(/:gte:.*ip:tcp/),
    expect.stringMatching(/:udp:.*ip:tcp/),
  ]);
  expect((await protocols('-d', 'udp.port==6080,underpass_gue'))[0]).toMatch(/:underpass_gue:.*ip:tcp/);
});
