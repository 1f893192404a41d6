import { fromHex, viewOf } from '@support/bytes.ts';
import { mutationRuns, mutationsOf } from '@support/mutation.ts';
import { Capability, Header, identify, PLANE_NAMES, PLANE_TABLE, Protocol } from '@underpass/codecs/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';

function read(plane, bytes, end = bytes.length, header = new Header()) {
  PLANE_TABLE[plane].format.read(viewOf(bytes), 0, end, header);
  return header;
}

test('the planes keep their released order, capability bits and ports', () => {
  const rows = PLANE_NAMES.map((name) => PLANE_TABLE[name]).map(
    ({ name, capability, protocol, port }) => `${name} ${capability.toString(16)} ${protocol} ${port}`,
  );
  expect(rows.slice(0, 12)).toEqual([
    'lisp 1 17 4341',
    'lisp-l2 2 17 8472',
    'lisp-gpe 80 17 4341',
    'lisp-compact 100 17 4341',
    'lisp-compact2 200 17 4341',
    'gue 40 17 6080',
    'gue1 40 17 6080',
    'gte 400 6 6080',
    'vxlan 4 17 4789',
    'vxlan-gpe 8 17 4790',
    'geneve 20 17 6081',
    'nvgre 10 47 0',
  ]);
  expect(Capability.rco).toBe(0x800);
});

test("each plane has a capability bit of its own, except that GUE's two variants share one", () => {
  const bits = PLANE_NAMES.filter((name) => name !== 'gue1').map((name) => PLANE_TABLE[name].capability);
  expect(new Set([...bits, Capability.rco]).size).toBe(bits.length + 1);
});

// These headers are laid out from the specifications.
const SOUND = [
  ['lisp', '88abcdef 00006400 60', { length: 8, kind: 'ipv6', instance: 100, instanceAt: 4 }],
  ['lisp', '40000000 00006401 45', { kind: 'ipv4', hasInstance: false, instance: 0 }],
  ['lisp-l2', '08000000 00006400', { kind: 'ethernet', instance: 100 }],
  [
    'lisp-gpe',
    '0c000080 00006400  000100fe 00004321  00010001 002c003c',
    { length: 24, kind: 'ipv4', groupPolicy: 0x4321, remoteStarts: [44], remoteFields: [60] },
  ],
  ['lisp-compact', '0c000000 00006400', { length: 8, instance: 100, dependsOnPayload: true }],
  ['gue', '01618000 fffffffe 3000', { length: 8, payload: 10, kind: 'ethernet', instance: 0xfffffffe }],
  ['gue', '02040001 80000000 0014001a', { kind: 'ipv4', remoteStarts: [32], remoteFields: [38] }],
  ['gue', '023b0800 0011 04 0000000007', { kind: undefined, fragment: 4, next: 4, dependsOnPayload: true }],
  ['gue1', '45', { length: 0, kind: 'ipv4', hasInstance: false }],
  ['gte', '01298000 00000064', { length: 8, kind: 'ipv6', instance: 100 }],
  [
    'vxlan',
    '88201234 00006491',
    { instance: 100, groupPolicy: 0x1234, remoteStarts: [42], remoteFields: [48] },
  ],
  ['vxlan-gpe', '0d000004 00006400', { kind: 'nsh', instance: 100, isControl: true }],
  ['geneve', '02006558 00006400 ffff0101 00000000', { length: 16, kind: 'ethernet', instance: 100 }],
  ['nvgre', '20006558 00006407', { length: 8, kind: 'ethernet', instance: 100, entropy: 7 }],
];

test.each(SOUND)('%s reads %s', (plane, hex, expected) => {
  expect(read(plane, fromHex(hex))).toMatchObject({ fault: undefined, ...expected });
});

test.each([
  ['vxlan', '08000000 000064', 'truncated'],
  ['vxlan', '00000000 00006400', 'malformed'],
  ['vxlan-gpe', '1c000001 00006400', 'version'],
  ['vxlan-gpe', '0c000080 00006400  00010080 00000001  00010001 00000002', 'malformed'],
  ['lisp', '09000000 00006400', 'unreadable'],
  ['lisp-l2', '09000000 00006400', 'unreadable'],
  ['lisp-gpe', '04000090 00000000 00050001', 'truncated'],
  ['geneve', '01006558 00006400 ffff0101', 'malformed'],
  ['geneve', '40006558 00006400', 'version'],
  ['gue', '00040002', 'unreadable'],
  ['gue', '00048000', 'malformed'],
  ['gue', '02040800 0011 04 0000000007', 'malformed'],
  ['gue', '80040000', 'version'],
  ['nvgre', '60006558 00006400', 'unreadable'],
])('%s finds that %s is %s', (plane, hex, fault) => {
  expect(read(plane, fromHex(hex)).fault).toBe(fault);
});

test('port 8472 holds VXLAN, unless the header has something that only LISP has', () => {
  const planeOf = (hex) => identify(Protocol.udp, 8472, viewOf(fromHex(hex)), 0, 8).name;
  expect(['08000000 00006400', '88200001 00006411'].map(planeOf)).toEqual(['vxlan', 'vxlan']);
  expect(['88200001 00006400', '48000000 00006403'].map(planeOf)).toEqual(['lisp-l2', 'lisp-l2']);
});

test('no reader throws, looks past its end, or keeps anything of the header before', () => {
  const samples = SOUND.map(([, hex]) => fromHex(hex));
  const used = new Header();
  const said = (header) => {
    const { fault, length, kind, next, instance, hasInstance, groupPolicy, fragment, remoteCount } = header;
    const remotes = header.remoteFields.slice(0, remoteCount);
    return { fault, length, kind, next, instance, hasInstance, groupPolicy, fragment, remotes };
  };
  fc.assert(
    fc.property(fc.constantFrom(...PLANE_NAMES), mutationsOf(samples), (plane, bytes) => {
      // A view that ends with the bytes throws if it is read past them.
      expect(said(read(plane, bytes, bytes.length, used))).toEqual(said(read(plane, bytes)));
    }),
    mutationRuns(3000),
  );
});
