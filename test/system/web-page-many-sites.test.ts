// The console's page against a topology unlike the demo: 100 sites, some with awkward names.

import { launchBrowser, openConsole } from '@support/browser.ts';
import { startTestbed } from '@support/testbed.ts';
import { afterAll, afterEach, expect, test } from 'vitest';

const MARKUP = '<img src=x> a/b?c=d&e#f 100%';
const NAMES = [
  MARKUP,
  'constructor',
  'מרכז',
  'w'.repeat(60),
  ...Array.from({ length: 96 }, (_, index) => `site ${index + 4}`),
];
const sites = Object.fromEntries(
  NAMES.map((name, index) => [
    name,
    { eids: [`10.${index}.0.0/16`], rlocs: [`192.0.2.${index + 1}`], planes: ['lisp-gpe', 'lisp'] },
  ]),
);

const browser = await launchBrowser();
const testbed = await startTestbed({ topology: { sites } });
const { page, faults, visit, region, click, shows } = await openConsole(browser, testbed.url);

afterEach(() => expect(faults).toEqual([]));
afterAll(async () => {
  await browser.close();
  await testbed.stop();
});

test('a site named in markup stays text, and can be edited and sent from', async () => {
  await visit('topology');
  await shows(page.locator('.map [aria-current=true]'), /^<img src=x> a\/b\?c=d&e#f 100%/);
  expect(await page.locator('main img').count()).toBe(0);
  await click('Remove lisp-gpe');
  const pathTo = (name) => page.getByRole('row', { name }).locator('.path-link').first();
  await shows(pathTo('constructor'), /^lisp$/);
  expect((await testbed.get('/v1/topology')).sites[MARKUP].planes).toEqual(['lisp']);

  await pathTo('מרכז').click();
  await page.getByRole('link', { name: 'Trace a packet' }).click();
  await click('Send');
  await shows(region('Journey'), /^Delivered <img src=x> .* → מרכז lisp /);
});

test('the map shows every site, and any can be found', async () => {
  await visit('topology');
  await page.locator('.map-site').nth(99).waitFor();
  await page.getByLabel('Find sites').fill('site 97');
  await shows(page.locator('.map-site'), /100% \S+ site 97 \S+$/);
  await page.locator('.map-site', { hasText: 'site 97' }).click();
  expect(await region('Site site 97').getByLabel('Prefixes of its hosts').inputValue()).toBe('10.97.0.0/16');
});

test('a scenario says what this topology lacks, and runs on any sites that have it', async () => {
  await visit('scenarios?run=gte');
  await shows(page.locator('main'), /cannot show it It lacks two sites on both gue and gte/);
  await visit('scenarios?run=lisp-gpe');
  await shows(region('Result'), /Plain LISP .* dropped LISP-GPE .* 42$/);
});

test('the page says when the testbed has stopped, and keeps what it had', async () => {
  await testbed.stop();
  await shows(page.getByRole('alert'), /does not answer/);
  await shows(page.locator('.health'), /Disconnected/);
  await shows(region('Journey'), /^Delivered/);
});
