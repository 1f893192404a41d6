// The engine against traffic that Linux and Open Overlay Router made.
import { fromHex, viewOf } from '@support/bytes.ts';
import { readPcap } from '@support/capture-files.ts';
import { arena, bytesOf, kindOf, path, site } from '@support/engine.ts';
import { capturePath } from '@support/paths.ts';
import { Batch, Decapsulator, Nic, RECEIVE_MODES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';

const VNI = 0x123456;
const packetsOf = (name) => readPcap(capturePath(`${name}.pcap`)).packets;
const outersOf = (name) => packetsOf(`${name}.outer`).map((frame) => frame.subarray(14));
const LINUX = [
  'vxlan',
  'vxlan-remcsum',
  'vxlan-remcsum-gso',
  'vxlan-gbp',
  'vxlan-gpe',
  'gue',
  'gue-remcsum',
  'fou',
  'geneve',
  'gretap-key',
];

describe.each([...LINUX.map((name) => `linux/${name}`), 'oor/oor-lisp', 'oor/oor-vxlan-gpe'])(
  '%s',
  (name) => {
    test.each(RECEIVE_MODES)('decapsulates to what its receiver got, with receive offload %s', (rx) => {
      arena.reset();
      const settings = site(1, { nic: { rx } });
      const [nic, decapsulator, out] = [
        new Nic(arena, settings.nic),
        new Decapsulator(arena, settings, { role: 'observer' }),
        new Batch(),
      ];
      for (const outer of outersOf(name)) {
        const packet = arena.load(outer, kindOf(outer), 0);
        nic.receive(packet);
        decapsulator.decapsulate(packet, out);
        expect(decapsulator.arrival.warning).toBeUndefined();
      }
      expect(bytesOf(out)).toEqual(packetsOf(`${name}.inner`));
    });
  },
);

describe('what we send after the outer headers is what Linux sent', () => {
  const option = { class: 0xff01, type: 2, data: fromHex('0123456789abcdef') };
  test.each([
    ['vxlan', 'vxlan', { instance: VNI }],
    ['vxlan-gbp', 'vxlan', { instance: VNI, groupPolicy: 0x4321 }],
    ['vxlan-gpe', 'vxlan-gpe', { instance: VNI }],
    ['gue', 'gue', {}],
    ['fou', 'gue1', {}],
    ['geneve', 'geneve', { instance: VNI, geneveOptions: [option] }],
    ['gretap-key', 'nvgre', { instance: VNI }],
  ])('%s', (name, plane, settings) => {
    const inner = readPcap(capturePath(`linux/${name}.inner.pcap`));
    const tunnel = path(plane, { settings, sourcePorts: [0x78] });
    const from = plane === 'nvgre' ? 20 : 28;
    const sent = inner.packets.flatMap(
      (packet) => tunnel.send(packet, inner.linkType === 1 ? { kind: 'ethernet' } : {}).wire,
    );
    expect(sent.map((packet) => packet.slice(from))).toEqual(
      outersOf(`linux/${name}`).map((packet) => packet.slice(from)),
    );
  });

  test('GUE with RCO, down to the outer checksum', () => {
    for (const outer of outersOf('linux/gue-remcsum')) {
      const tunnel = path('gue', { settings: { rco: true }, sourcePorts: [viewOf(outer).getUint16(20)] });
      const unfinished = outer.subarray(28 + 4 + outer[28] * 4);
      expect(tunnel.send(unfinished).wire[0].slice(20)).toEqual(outer.slice(20));
    }
  });

  test.each([true, false])('VXLAN with RCO, cut from large segments (on the NIC: %s)', (tso) => {
    const tunnel = path('vxlan', { settings: { rco: true, instance: VNI, nic: { tso } } });
    const sent = packetsOf('linux/vxlan-remcsum-gso.presegment').flatMap((frame) => {
      const segmentSize = frame.length > 1500 ? (frame[12] === 0x08 ? 1348 : 1328) : 0;
      return tunnel.send(frame, { kind: 'ethernet', segmentSize }).wire;
    });
    expect(sent.map((packet) => packet.slice(28))).toEqual(
      outersOf('linux/vxlan-remcsum-gso').map((packet) => packet.slice(28)),
    );
  });
});
