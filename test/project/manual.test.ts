import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brokenLinks, pagesIn } from '@support/manual.ts';
import { ROOT } from '@support/paths.ts';
import { expect, test } from 'vitest';

test('every link in the manual leads to a file, and to a heading if it names one', () => {
  expect(brokenLinks(ROOT)).toEqual([]);
});

test('the README leads to every page', () => {
  const readme = readFileSync(join(ROOT, 'README.md'), 'utf8');
  const pages = pagesIn(ROOT).filter((page) => page.startsWith('docs/'));
  expect(pages.filter((page) => !readme.includes(`](${page})`))).toEqual([]);
});
