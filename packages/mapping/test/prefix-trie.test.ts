import { formatPrefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { prefixContains, prefixOf } from '@underpass/codecs/wire';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { PrefixTrie } from '../src/prefix-trie.ts';

const at = (text, instance = 0) => ({ ...parsePrefix(text), instance });

function trieOf(...texts) {
  const trie = new PrefixTrie();
  for (const text of texts) trie.set(at(text), text);
  return trie;
}

test('a lookup reads the address in place and takes the longest match', () => {
  const trie = trieOf('0.0.0.0/0', '10.0.0.0/8', '10.1.0.0/16');
  const packet = Uint8Array.of(99, 10, 1, 2, 3, 10, 2, 0, 1, 11, 0, 0, 0);
  expect([1, 5, 9].map((offset) => trie.lookup(0, packet, offset, 4))).toEqual([
    '10.1.0.0/16',
    '10.0.0.0/8',
    '0.0.0.0/0',
  ]);
});

test('instances and families are kept apart', () => {
  const trie = trieOf('10.0.0.0/8');
  expect(trie.covering(at('10.0.0.1', 7))).toBeUndefined();
  expect(trie.covering(at('a00::1'))).toBeUndefined();
  expect(trie.covering(at('0a:00:00:00:00:01'))).toBeUndefined();
});

test.each([
  ['10.2.3.4', '10.2.0.0/15'],
  ['192.0.2.1', '128.0.0.0/1'],
  ['2001:db8::1', '::/0'],
])('the widest uncovered prefix around %s is %s', (text, expected) => {
  const address = parseAddress(text);
  const length = trieOf('10.1.0.0/16', '10.4.0.0/16').widestUniformLength(0, address);
  expect(formatPrefix(prefixOf(address, length))).toBe(expected);
});

test('an impossible prefix is refused', () => {
  expect(() => trieOf().set({ ...at('10.0.0.0/8'), length: 33 }, 1)).toThrow('0 to 32 bits, not 33');
  expect(() => trieOf().lookup(0, new Uint8Array(5), 0, 5)).toThrow('4, 6 or 16 bytes');
});

test.each([4, 6, 16])('with %i-byte addresses, any history agrees with a plain list', (size) => {
  // Few byte values and favoured lengths make prefixes nest and repeat.
  const bytes = fc.array(fc.constantFrom(0, 0, 0, 0, 0, 0, 1, 0x80), { minLength: size, maxLength: size });
  const prefix = fc.record({
    instance: fc.constantFrom(0, 0xffffffff),
    address: bytes.map((list) => Uint8Array.from(list)),
    length: fc.oneof(fc.nat(size * 8), fc.constantFrom(0, 1, 32, size * 8)),
  });
  const steps = fc.array(fc.tuple(fc.boolean(), fc.nat(11)), { maxLength: 60, size: 'max' });
  const nameOf = (it) => `${it.instance} ${formatPrefix(prefixOf(it.address, it.length))}`;

  fc.assert(
    fc.property(fc.array(prefix, { minLength: 12, maxLength: 12 }), steps, (pool, history) => {
      const trie = new PrefixTrie();
      const model = new Map();
      for (const [add, index] of history) {
        const name = nameOf(pool[index]);
        if (add) trie.set(pool[index], name);
        if (add) model.set(name, pool[index]);
        else expect(trie.delete(pool[index])).toBe(model.delete(name));
      }
      expect(trie.size).toBe(model.size);
      expect([...trie.values()].sort()).toEqual([...model.keys()].sort());

      for (const query of pool) {
        const { instance, address } = query;
        const entries = [...model.values()].filter((entry) => entry.instance === instance);
        const longest = (inner) =>
          entries
            .filter((entry) => prefixContains(entry, inner))
            .sort((a, b) => b.length - a.length)
            .map(nameOf)[0];
        const host = { address, length: size * 8 };
        expect(trie.get(query)).toBe(model.has(nameOf(query)) ? nameOf(query) : undefined);
        expect(trie.covering(query)).toBe(longest(query));
        expect(trie.lookup(instance, address, 0, size)).toBe(longest(host));
        const inside = entries.filter((entry) => prefixContains(query, entry));
        expect([...trie.within(query)].sort()).toEqual(inside.map(nameOf).sort());

        const splits = (length) =>
          entries.some((entry) => entry.length > length && prefixContains({ address, length }, entry));
        let widest = 0;
        while (splits(widest)) widest++;
        expect(trie.widestUniformLength(instance, address)).toBe(widest);
      }
    }),
  );
});

test('an address that is asked for again and again follows each change', () => {
  const trie = new PrefixTrie();
  const [wide, narrow] = ['10.0.0.0/8', '10.1.0.0/16'].map((text) => ({ instance: 1, ...parsePrefix(text) }));
  const answers = (instance = 1) => [
    ...new Set(Array.from({ length: 2000 }, () => trie.lookup(instance, Uint8Array.of(10, 1, 2, 3), 0, 4))),
  ];
  expect(answers()).toEqual([undefined]);
  trie.set(wide, 'wide');
  expect([answers(), answers(2)]).toEqual([['wide'], [undefined]]);
  trie.set(narrow, 'narrow');
  expect(answers()).toEqual(['narrow']);
  trie.delete(narrow);
  expect(answers()).toEqual(['wide']);
});
