import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

const SOURCE = join(import.meta.dirname, '../src');

test('no file imports itself in a circle, even for a type', () => {
  const imports = new Map(
    readdirSync(SOURCE, { recursive: true })
      .filter((file) => file.endsWith('.ts'))
      .map((file) => {
        const found = readFileSync(join(SOURCE, file), 'utf8').matchAll(/from '(\.[^']+)'/g);
        return [file, Array.from(found, ([, path]) => join(dirname(file), path))];
      }),
  );
  expect(imports.get('tunnel.ts')).toContain('planes/table.ts');
  // Takes away files that import none of the rest, for as long as there are any.
  for (let size = 0; size !== imports.size; ) {
    size = imports.size;
    for (const [file, needs] of imports) if (!needs.some((need) => imports.has(need))) imports.delete(file);
  }
  expect([...imports.keys()]).toEqual([]);
});
