// A console with a token, in Chromium and then in Firefox. Firefox also goes through each of the page's main jobs.

import { readFileSync } from 'node:fs';
import { dropInPage, launchBrowser, onPath, openConsole, PATIENCE_MS, untilMatch } from '@support/browser.ts';
import { capturePath } from '@support/paths.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import puppeteer from 'puppeteer-core';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const TOKEN = 'a-token-for-this-test';
const testbed = await startTestbed({ env: { UNDERPASS_TOKEN: TOKEN } });
afterAll(() => testbed.stop());

const call = (path: string, method = 'GET') =>
  fetch(`${testbed.url}/v1/${path}`, { method, headers: { authorization: `Bearer ${TOKEN}` } });
const read = async (path: string) => (await call(path)).json();

test('in Chromium, the page needs the token, and then works and downloads with it', async () => {
  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const stranger = await openConsole(browser, testbed.url, {
    httpCredentials: { username: '', password: 'wrong' },
  });
  expect((await stranger.visit('journey')).status()).toBe(401);

  const { page, visit, click, shows, region, download, faults } = await openConsole(browser, testbed.url, {
    httpCredentials: { username: 'anyone', password: TOKEN },
  });
  await visit('journey');
  await click('Send');
  await shows(region('Journey'), /^Delivered/);
  await visit('topology');
  expect(String(await download('Export'))).toMatch(/^sites:/m);
  expect(await page.content()).not.toContain(TOKEN);
  expect(faults).toEqual([]);
});

describe('in Firefox', () => {
  let browser: Awaited<ReturnType<typeof puppeteer.launch>>;
  let page: Awaited<ReturnType<typeof browser.newPage>>;
  const faults: string[] = [];

  beforeAll(async () => {
    // Puppeteer drives an unpatched Firefox by WebDriver BiDi. With no DNS, it can reach nothing by name.
    browser = await puppeteer.launch({
      browser: 'firefox',
      executablePath: onPath('firefox-esr', 'firefox'),
      timeout: 100_000,
      defaultViewport: { width: 1440, height: 900 },
      extraPrefsFirefox: {
        'network.dns.disabled': true,
        'network.trr.mode': 5,
        'network.captive-portal-service.enabled': false,
        'network.connectivity-service.enabled': false,
        'ui.prefersReducedMotion': 1,
      },
    });
    page = await browser.newPage();
    page.setDefaultTimeout(PATIENCE_MS);
    page.on('pageerror', (error) => faults.push(String(error)));
    await page.goto(testbed.url.replace('//', `//anyone:${TOKEN}@`));
  });
  afterEach(() => expect(faults).toEqual([]));
  afterAll(() => browser?.close());

  const visit = (route: string) => page.evaluate((hash) => location.assign(hash), `#/${route}`);
  const named = (label: string) => `[aria-label="${label}"]`;
  const press = (text: string, count = 1) =>
    page.locator(`::-p-xpath(//button[.="${text}"])`).click({ count });
  const shows = (selector: string, pattern: RegExp) =>
    untilMatch(
      // biome-ignore lint/performance/useDomNodeTextContent: the test reads what is rendered, with its spacing.
      () => page.$$eval(selector, (elements) => elements.map(({ innerText }) => innerText)),
      pattern,
    );
  async function enter(label: string, text: string) {
    await page.locator(named(label)).click({ count: 3 });
    await page.keyboard.type(`${text}\n`);
  }

  test('a scenario runs, and its journey is stepped by keyboard', async () => {
    await visit('scenarios?run=rco');
    await shows(named('Result'), /Without RCO simple → east 1,2\d\d With RCO/);
    await shows('.hop[aria-current]', /2 encapsulate/);
    await page.click('.fields [aria-pressed=true]');
    await page.keyboard.press('ArrowRight');
    await shows('.hop[aria-current]', /3 transmit/);
    await shows(':focus', /^remote checksum offset/);
  });

  test('a double click starts one flow, which the metrics then draw', async () => {
    await visit('metrics');
    await press('Start traffic', 2);
    await shows(`${named('Packets')} .legend`, /gue .*pps/);
    await press('Stop');
    await shows(named('Flows'), /stopped/);
    expect((await read('flows')).flows).toHaveLength(1);
  });

  test('a refusal stays beside its field while another change takes effect', async () => {
    await visit('topology?site=west&peer=legacy');
    await enter('Delay, ms', '15s');
    await shows('.remark', /^Must be at most 10000 ms/);
    await enter('Rate, bit/s', '10Mb');
    await shows('.map-link', /10 Mbit\/s/);
    await shows('aside output, .remark', /^A change is not applied Must be at most/);
  });

  test('a removed site comes back with Undo, and one that is removed elsewhere is said to be gone', async () => {
    await visit('topology?site=hotel');
    await press('Remove this site', 2);
    await press('Remove it and its links');
    await press('Undo');
    await until(async () => (await read('links/west/hotel')).via?.[0] === 'block-udp');
    await visit('topology?site=hotel&peer=west');
    await shows('aside', /block-udp/);
    await call('sites/hotel', 'DELETE');
    await shows('aside', /^This site is gone/);
  });

  test('two dropped captures are diagnosed and drawn', async () => {
    const files = ['b', 'a'].map((end) => [
      `${end}.pcap`,
      [...readFileSync(capturePath(`compare/mtu-icmp.${end}.pcap`))],
    ]);
    await page.evaluate(dropInPage, files);
    await shows('.course.bad .fault-marker', /^✕ mtu/);
    await shows(named('Comparison'), /Sent: b\.pcap/);
  });
});
