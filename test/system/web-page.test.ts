// The console's page in Chromium, against the demo topology.

import { execFileSync } from 'node:child_process';
import { launchBrowser, openConsole } from '@support/browser.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { ethernet, ipv4, tcp } from '@support/packets.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, describe, expect, onTestFinished, test } from 'vitest';

const browser = await launchBrowser();
const testbed = await startTestbed();
const { page, faults, visit, region, click, shows, download, cutOffWhenNarrow } = await openConsole(
  browser,
  testbed.url,
);

afterEach(() => expect(faults).toEqual([]));
afterAll(async () => {
  await browser.close();
  await testbed.stop();
});

const at = (selector: string) => page.locator(selector);

test('before any traffic, the views say that they are empty', async () => {
  for (const [view, words] of [
    ['journey', /No packet yet/],
    ['metrics', /No traffic in this time range/],
    ['captures', /Drop a capture here/],
  ]) {
    await visit(view);
    await shows(at('main'), words);
  }
});

describe('scenarios', () => {
  // With each result, what each of its sights must open: the hop, the layer and the field.
  test.each([
    [
      'Remote Checksum Offload',
      /Without RCO simple → east 1,2\d\d With RCO simple-rco → east \d\d?$/,
      [
        /encapsulate gue remote checksum offset/,
        /transmit udp checksum .*was/,
        /decapsulate tcp checksum .*was/,
        /encapsulate tcp checksum .*was/,
      ],
    ],
    [
      'LISP Generic Protocol Extension',
      /west → campus dropped .*west → campus 42$/,
      [/encapsulate lisp-gpe next protocol 3/, /decapsulate ethernet/, /encapsulate ethernet type/],
    ],
    [
      'Compact LISP header',
      /Plain LISP .* 96 Compact .* 68$/,
      [/lisp-compact destination eid 10\.5\./, /decapsulate ipv4 destination 10\.5\./, /encapsulate ipv4/],
    ],
    [
      'Generic TCP Encapsulation',
      /UDP .* dropped Over TCP .* 128$/,
      [/encapsulate gte message length/, /decapsulate udp/, /block-udp udp destination port 6080/],
    ],
    [
      'Zero-pass checksums',
      /lab-c → lab-b 1,2\d\d With zero-pass lab-a → lab-b 0$/,
      [/transmit zero-pass checksum offset/, /receive udp checksum .*was/, /udp checksum/],
    ],
  ])('%s shows its point in one click', async (title, result, sights) => {
    await visit('scenarios');
    await page.getByRole('link', { name: title }).click();
    await shows(region('Result'), result);
    const buttons = region('What to look at').getByRole('button');
    expect(await buttons.count()).toBe(sights.length);
    for (const [index, sight] of sights.entries()) {
      await buttons.nth(index).click();
      await shows(
        at('.hop[aria-current] strong, [aria-expanded=true] .layer-name, .fields [aria-pressed=true]'),
        sight,
      );
    }
  });
});

describe('the packet journey', () => {
  async function paste(hex: string) {
    await visit('journey');
    await click('Paste hex');
    await page.getByLabel('Packet as hex').fill(hex);
    await click('Send');
  }

  test('follows a pasted packet by keyboard to the checksum that the receiver restores', async () => {
    await paste(Buffer.from(ipv4(tcp({ checksum: 'seed' }))).toString('hex'));
    await shows(region('Journey'), /^Delivered west → east gue/);
    await shows(region('Checksum state'), /unfinished/);
    for (let left = await at('.hop').count(); left > 0; left--) await page.keyboard.press('ArrowRight');
    await shows(at('.hex .changed'), /^70 16$/);
    await shows(at('.fields [aria-pressed=true]'), /0x7016 ?was 0x141f/);
    await shows(
      region('The arithmetic'),
      /Remote Checksum Offload .* = 0x8fe9 .* ~ 0x7016 the tcp checksum$/i,
    );
    await shows(page.getByRole('table', { name: 'Bytes summed' }), /Receiver’s host [1-9]/);

    await at('.layer-head').first().focus();
    await page.keyboard.press('Enter');
    await shows(at('.hex .chosen'), /^45( ..){19}$/);
    await page.keyboard.press('ArrowDown');
    await shows(at('.hex .chosen'), /^45$/);
  });

  test('names the field of a byte that is clicked', async () => {
    await at('.hex-bytes > *').nth(17).click();
    await shows(at('.fields [aria-pressed=true]'), /destination 10\.2\.0\.1/);
    await shows(at('.hex .chosen'), /^0a 02 00 01$/);
  });

  test('has an address that survives a reload, and downloads', async () => {
    const heading = await at('.journey > header').innerText();
    await page.reload();
    await until(async () => (await at('.journey > header').innerText()) === heading);
    expect(readPcap(await download('journey.pcap')).packets).toHaveLength(3);
    await visit('journey?id=gone');
    await shows(at('main'), /no journey with this id/);
  });

  test('sends each packet of a dump, and puts a bad checksum first', async () => {
    const frames = ['good', 0x1234].map((checksum) => Buffer.from(ethernet(ipv4(tcp({ checksum })))));
    await paste(
      execFileSync('tcpdump', ['-nXXr', '-'], { input: pcapFile(frames), encoding: 'utf8', stdio: 'pipe' }),
    );
    await shows(region('Journey'), /^Delivered west → east gue 40 bytes sent/);
    await click('2 bad');
    await shows(region('Journey'), /^Delivered with a bad checksum/);
    await shows(at('.fields [aria-pressed=true]'), /0x1234 ?should be 0x7016/);
  });

  test('says what is wrong with bad hex, and keeps the draft over a visit elsewhere', async () => {
    await paste('45 0g');
    await shows(page.getByRole('alert'), /"g" at digit 4/);
    await visit('captures');
    await shows(at('main'), /Check a capture/);
    await visit('journey');
    expect(await page.getByLabel('Packet as hex').inputValue()).toBe('45 0g');
  });

  test('shows where and why a packet is dropped', async () => {
    await visit('journey?from=legacy&to=datacenter');
    await click('Compose');
    await click('Send');
    await shows(at('.hop[aria-current]'), /encapsulator .* no-common-plane/);
    await shows(region('What happened'), /accepts none of the planes/);
  });
});

test('traffic renegotiates when a site is edited, and shows a fault that is set on its link', async () => {
  await visit('topology');
  const path = page.getByRole('link', { name: 'Link to east' });
  await click('Start traffic');
  await shows(path, /: gue .*pps out/);
  await click('Put geneve first');
  await shows(path, /: geneve gue back .*pps out/);

  await path.click();
  await page.getByLabel('Loss, %').fill('200');
  await page.keyboard.press('Enter');
  await shows(page.getByRole('alert'), /from 0 to 100%/);
  for (const [label, text, setting] of [
    ['Loss, %', '0,5', { loss: 0.005 }],
    ['MTU, bytes', '9k', { mtu: 9000 }],
    ['Delay, ms', '0.002s', { delayMs: 2 }],
  ]) {
    await page.getByLabel(label).fill(text);
    await page.keyboard.press('Enter');
    await expect.poll(() => testbed.get('/v1/links/west/east'), { timeout: 60_000 }).toMatchObject(setting);
  }
  await page.getByLabel('Loss, %').fill('7');
  await page.keyboard.press('Enter');
  await shows(at('.map-link'), /7% loss/);
  expect(await testbed.get('/v1/links/west/east')).toMatchObject({ loss: 0.07 });
  await shows(region('Traffic'), /\d link-loss/);
  await shows(path, /✕/);
  await click('Stop');
  await shows(region('Traffic'), /stopped/);
  await testbed.patch('/v1/links/west/east', { loss: null, delayMs: null });
});

test('a number that cannot be read holds up its form', async () => {
  await page.getByLabel('Packets/s').fill('lots');
  await click('Start traffic');
  await shows(page.getByRole('alert'), /such as 500 or 10k/);
  await page.getByLabel('Packets/s').fill('0.2k');
  await page.getByLabel('Seconds').fill('500ms');
  await click('Start traffic');
  const { flows } = await until(async () => {
    const list = await testbed.get('/v1/flows');
    return list.flows.length > 1 && list;
  });
  expect(flows).toMatchObject([{ rate: 200, duration: 0.5 }, { rate: 1000 }]);
});

test('the negotiation is drawn as it happens, and a message opens to its bits', async () => {
  await visit('negotiation?from=campus&to=bare');
  await click('Send a packet');
  await shows(at('output'), /Delivered on lisp$/);
  await shows(
    region('Control messages'),
    /campus to map-server ?: Map-Request .*10\.6\.0\.0.* to campus ?: Map-(Reply|Notify)/,
  );
  await page.getByLabel('lisp-gpe', { exact: true }).click();
  await shows(region('Mappings'), /bare 10\.6\.0\.0\/16 192\.0\.2\.6 [^/]*lisp-gpe/);

  const registers = page.getByRole('button', { name: /bare to map-server ?: Map-Register/ });
  await until(async () => {
    await registers.last().click();
    return /0x000000c1/.test(await at('.bitmaps').innerText());
  });
  await page.reload();
  await shows(at('.bitmaps .chip'), /^1 lisp-gpe 1 gue 1 lisp$/);
  await shows(at('.hex .chosen'), /^00 00 00 c1$/);
});

test('the API’s own page has no other project’s logo', async () => {
  const tab = await browser.newPage();
  await tab.goto(`${testbed.url}/docs`);
  await tab.getByText('Send one packet').waitFor();
  expect(await tab.locator('img, .topbar').count()).toBe(0);
  await tab.close();
});

test('the metrics keep their history and their time range over a reload', async () => {
  await visit('metrics');
  await click('15 min');
  await page.reload();
  await shows(at('[aria-pressed=true]'), /^15 min$/);
  const legends = {
    Packets: /geneve/,
    Bits: /geneve .*bit\/s/,
    Drops: /link-loss/,
    'Checksum work': /Sender’s NIC/,
    Latency: /p99/,
    Overhead: /\d%/,
    'Map-cache': /hit/,
  };
  for (const [title, legend] of Object.entries(legends))
    await shows(region(title).getByRole('table'), legend);

  const { x, y, width } = await at('.u-over').first().boundingBox();
  await page.mouse.move(x + width / 2, y + 20);
  await page.mouse.down();
  await page.mouse.move(x + width - 1, y + 20, { steps: 2 });
  await page.mouse.up();
  await click('Resume');
});

test('an experiment is drawn, with its figures', async () => {
  await visit('experiments?name=overhead');
  await shows(at('.bars'), /lisp-compact2/);
  await page.getByText('The figures').first().click();
  await shows(at('details table'), /lisp-compact2/);
  await visit('experiments?name=zero-pass');
  await at('.line-chart canvas').first().waitFor();
});

test('the theme follows the system until it is chosen, and then lasts', async () => {
  const isDark = () =>
    page.evaluate(() => Number(/\d+/.exec(getComputedStyle(document.body).backgroundColor)) < 128);
  await visit('scenarios');
  expect(await isDark()).toBe(false);
  await page.emulateMedia({ colorScheme: 'dark' });
  await until(isDark);
  await click('Light theme');
  await page.reload();
  await page.getByRole('button', { name: 'Dark theme' }).waitFor();
  expect(await isDark()).toBe(false);
});

test('number keys switch views, except in a field', async () => {
  await page.keyboard.press('3');
  await page.getByLabel('Payload bytes').fill('');
  await page.keyboard.type('25');
  await page.keyboard.press('Enter');
  await shows(region('Journey'), /^Delivered .* 65 bytes sent/);
});

test.each([
  ['scenarios', '.scenario-link'],
  ['scenarios?run=rco', '.hex, .field-name'],
  ['topology', '.map-node a, [aria-label=Flows] td'],
  ['journey', '[aria-label=Packet]'],
  ['negotiation?from=campus&to=bare', '.arrow strong, .mappings td'],
  ['metrics', 'canvas'],
  ['experiments?name=overhead', '.bars'],
  ['experiments?name=offload', '.result .panel h2'],
])('%s fits a narrow window', async (view, content) => {
  await visit(view);
  expect(await cutOffWhenNarrow(content)).toEqual([]);
});

test('on a phone, a step of a scenario brings its journey on screen', async () => {
  await visit('scenarios?run=rco');
  await region('What to look at').getByRole('button').nth(2).click();
  await until(async () => (await region('Journey').boundingBox()).y < 100);
});

test('with only external sites, each view that sends packets says that it cannot', async () => {
  const sites = { branch: { eids: ['10.3.0.0/16'], external: true, key: 'secret' } };
  const other = await startTestbed({ topology: { sites } });
  onTestFinished(() => other.stop());
  const tab = await openConsole(browser, other.url);
  for (const view of ['topology', 'journey', 'metrics']) {
    await tab.visit(view);
    await shows(tab.page.getByRole('main', { name: view }), /^Every site is external/);
  }
  await tab.page.close();
});

test('the page says when the console is away, and carries on when it is back', async () => {
  await visit('journey');
  await page.context().setOffline(true);
  await shows(page.getByRole('alert'), /does not answer/);
  await page.context().setOffline(false);
  await shows(at('.health'), /^Ready$/);
  await click('Send');
  await shows(region('Journey'), /^Delivered/);
});
