import { expect, test } from 'vitest';

/** Every name that can be reached from a module, down to the members of its namespaces. */
function namesIn(module, prefix = '') {
  return Object.entries(module).flatMap(([name, value]) =>
    value?.[Symbol.toStringTag] === 'Module' ? namesIn(value, `${name}.`) : prefix + name,
  );
}

// A released name stays for good. A new one is added to the snapshot on purpose, and none is ever removed.
test.each(['checksum', 'codecs', 'capture', 'gte', 'lab', 'diagnose'])(
  'underpass/%s exports the names that were promised',
  async (name) => {
    const entry = name === 'diagnose' ? 'diagnose/library' : name;
    expect(
      namesIn(await import(`@underpass/${entry}`))
        .sort()
        .join(' '),
    ).toMatchSnapshot();
  },
);
