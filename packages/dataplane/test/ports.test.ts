import { pattern, viewOf } from '@support/bytes.ts';
import { arena, path, site } from '@support/engine.ts';
import { ethernet, ipv4, tcp } from '@support/packets.ts';
import { Batch, Decapsulator, PLANE_NAMES, PLANES, portOf } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';

const INNER = ipv4(tcp({ payload: pattern(20) }), { id: 0, fragment: 0x4000 });
const portsOf = (wire) => [0, 2].map((at) => viewOf(wire).getUint16((wire[0] >> 4 === 4 ? 20 : 40) + at));

describe('a port of the receiver', () => {
  test.each(PLANE_NAMES.filter((name) => PLANES[name].port !== 0))('takes %s', (plane) => {
    const options = {
      port: 5555,
      receiver: { ports: { [plane]: 5555 } },
      sender: { gue: { checksum: true } },
    };
    const { wire, delivered } = path(plane, options).cross(INNER);
    expect([portsOf(wire.at(-1))[1], delivered]).toEqual([5555, [INNER]]);
  });

  test("can be another plane's usual one", () => {
    const tunnel = path('vxlan', { port: 8472, receiver: { planes: ['vxlan'], ports: { vxlan: 8472 } } });
    expect(tunnel.cross(ethernet(INNER), { kind: 'ethernet' }).verdicts).toEqual([]);
    expect(tunnel.arrival.plane.name).toBe('vxlan');
  });

  test('leaves the usual one closed, unless the site has only just moved', () => {
    const ports = { vxlan: 5555 };
    expect(path('vxlan', { receiver: { ports } }).cross(INNER).verdicts).toEqual(['not-a-tunnel']);
    expect(path('vxlan', { receiver: { ports, formerPorts: [{}] } }).cross(INNER).delivered).toEqual([INNER]);
  });

  test("serves both of GUE's variants", () => {
    expect(['gue', 'gue1', 'gte'].map((plane) => portOf({ ports: { gue: 5555 } }, plane))).toEqual([
      5555, 5555, 6080,
    ]);
  });

  test('is the source port too, with gue.fixedSourcePort', () => {
    const sender = { gue: { fixedSourcePort: true }, ports: { gue: 5555 } };
    expect(portsOf(path('gue', { sender }).send(INNER).wire[0])).toEqual([5555, 6080]);
  });
});

describe('a site with a secret', () => {
  const guarded = { protectedPlanes: ['gue', 'gte'], gue: { cookie: pattern(8) } };

  test.each(PLANE_NAMES.filter((name) => !guarded.protectedPlanes.includes(name)))(
    'neither sends nor accepts %s',
    (plane) => {
      expect(path(plane, { sender: guarded }).send(INNER)).toMatchObject({
        wire: [],
        verdicts: ['unprotected-plane'],
      });
      expect(path(plane, { receiver: guarded }).cross(INNER).verdicts).toEqual(['unprotected-plane']);
    },
  );

  test('tells of each sender and cause once a minute', () => {
    const lines = [];
    const decapsulator = new Decapsulator(arena, site(1, guarded), { onRefusal: (line) => lines.push(line) });
    const offer = (plane) => decapsulator.decapsulate(path(plane).send(INNER).packets[0], new Batch());
    for (const now of [0, 59_000]) {
      decapsulator.advance(now);
      for (const plane of ['lisp', 'gue', 'lisp']) offer(plane);
    }
    expect(lines).toEqual([
      expect.stringContaining('refused lisp from 192.0.2.1 (unprotected-plane)'),
      expect.stringContaining('refused gue from 192.0.2.1 (gue-authentication)'),
    ]);
    decapsulator.advance(60_000);
    offer('gue');
    expect(lines).toHaveLength(3);
  });
});
