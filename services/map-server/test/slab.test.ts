import { toHex } from '@support/bytes.ts';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MOST_VALUE_BYTES, Slab } from '../src/store/slab.ts';

test('values stay whole and fall due on time, as slots are freed and used again', () => {
  const addition = fc.record({
    length: fc.constantFrom(1, 12, 13, 60, MOST_VALUE_BYTES),
    lifetime: fc.nat(30),
  });
  fc.assert(
    fc.property(fc.array(addition, { minLength: 60, maxLength: 100 }), (additions) => {
      const slab = new Slab();
      const model = new Map();
      for (const [now, { length, lifetime }] of additions.entries()) {
        const value = new Uint8Array(length).fill(now);
        const slot = slab.add(value, now, now + lifetime);
        expect(model.has(slot)).toBe(false);
        model.set(slot, { hex: toHex(value), revision: now, deadline: now + lifetime });
        for (const due of slab.due(now)) {
          expect({ hex: toHex(slab.value(due)), revision: slab.revision(due), deadline: now }).toEqual(
            model.get(due),
          );
          slab.free(due);
          model.delete(due);
        }
        expect([...model.values()].every(({ deadline }) => deadline > now)).toBe(true);
      }
      expect(new Set(slab.all())).toEqual(new Set(model.keys()));
    }),
    { numRuns: 20 },
  );
});
