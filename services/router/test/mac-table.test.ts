import fc from 'fast-check';
import { expect, test } from 'vitest';
import { AGEING_SECONDS, MacTable } from '../src/overlay/mac-table.ts';

function mac(n: number): DataView {
  const view = new DataView(new ArrayBuffer(6));
  view.setUint16(0, 0xfe00 | (n & 1));
  view.setUint32(2, 0xf0000000 + (n >> 1));
  return view;
}

test('an address is forgotten five minutes after its last frame, and its room is freed', () => {
  const table = new MacTable();
  table.learn(0, mac(1), 0, 'west');
  table.learn(0, mac(2), 0, 'west');
  table.advance(299_000);
  table.learn(0, mac(2), 0, 'east');
  expect(table.lookup(0, mac(1), 0)).toBe('west');
  table.advance(300_000);
  expect(table.lookup(0, mac(1), 0)).toBeUndefined();
  expect([...table.entries()]).toEqual([
    { vlan: 0, address: Buffer.from('fe00f0000001', 'hex'), port: 'east', ageSeconds: 1 },
  ]);
});

test('a full table keeps what it has, follows its moves, and counts what it refuses', () => {
  const table = new MacTable(1000);
  for (let n = 0; n < 1200; n++) table.learn(0, mac(n), 0, 'west');
  table.learn(0, mac(5), 0, 'east');
  expect([table.size, table.refused]).toEqual([1000, 200]);
  expect([5, 999, 1000].map((n) => table.lookup(0, mac(n), 0))).toEqual(['east', 'west', undefined]);
});

test('it agrees with a Map through any learning, removal and ageing', () => {
  const step = fc.record({
    action: fc.constantFrom('learn', 'learn', 'learn', 'remove', 'forget', 'wait'),
    vlan: fc.constantFrom(0, 4095),
    first: fc.nat(400),
    port: fc.constantFrom('a', 'b', 'c'),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
      const table = new MacTable();
      const model = new Map();
      let seconds = 0;
      for (const { action, vlan, first, port } of steps) {
        for (let n = first; n < first + 100; n++) {
          if (action === 'learn') table.learn(vlan, mac(n), 0, port);
          if (action === 'learn') model.set(`${vlan} ${n}`, { port, seconds });
          if (action === 'remove') table.remove(vlan, mac(n), 0);
          if (action === 'remove') model.delete(`${vlan} ${n}`);
        }
        if (action === 'forget') table.forget(port);
        if (action === 'wait') seconds += first;
        table.advance(seconds * 1000);
        for (const [key, entry] of model) {
          if ((action === 'forget' && entry.port === port) || seconds - entry.seconds >= AGEING_SECONDS)
            model.delete(key);
        }
      }
      const keys = [0, 4095].flatMap((vlan) => Array.from({ length: 500 }, (_, n) => [vlan, n]));
      expect(keys.map(([vlan, n]) => table.lookup(vlan, mac(n), 0))).toEqual(
        keys.map(([vlan, n]) => model.get(`${vlan} ${n}`)?.port),
      );
      expect(table.size).toBe(model.size);
    }),
    { numRuns: 40 },
  );
});
