import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { expect, test } from 'vitest';

const PURE = ['analysis', 'checksum', 'codecs', 'dataplane', 'inspect', 'mapping', 'underlay'];
const AMBIENT =
  /\b(Date\.now|new Date\(\)|performance\.now|Math\.random|setTimeout|setInterval|process\.(env|hrtime|std)|console\.)/;
const COMMENT = /^\s*\/\*.*?\*\/|^\s*\/\/.*?$/gms;

test.each(PURE)('%s takes time, randomness and settings as parameters', (name) => {
  const folder = join(ROOT, 'packages', name, 'src');
  const files = readdirSync(folder, { recursive: true }).filter((file) => file.endsWith('.ts'));
  const codeOf = (file) => readFileSync(join(folder, file), 'utf8').replace(COMMENT, '');
  expect(files.filter((file) => AMBIENT.test(codeOf(file)))).toEqual([]);
});
