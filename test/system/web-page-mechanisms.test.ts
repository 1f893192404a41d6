// The mechanisms that every view shares, in Chromium: actions, loading, the address, refusals and fields.

import { readFileSync } from 'node:fs';
import { launchBrowser, openConsole } from '@support/browser.ts';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile } from '@support/capture-files.ts';
import { ethernet, ipv4, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { freePort } from '@support/ports.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';

const args = ['--port', String(await freePort())];
const browser = await launchBrowser();
let testbed = await startTestbed({ args });
const { page, faults, visit, region, click, shows, drop } = await openConsole(browser, testbed.url);

beforeEach(() => page.setViewportSize({ width: 1440, height: 900 }));
afterEach(() => expect(faults).toEqual([]));
afterAll(async () => {
  await browser.close();
  await testbed.stop();
});

const at = (selector: string) => page.locator(selector);
const button = (name: string) => page.getByRole('button', { name, exact: true });
const link = (name: string) => page.getByRole('link', { name, exact: true });
const field = (label: string) => page.getByLabel(label, { exact: true });
const besideField = (label: string) =>
  at('.field')
    .filter({ has: field(label) })
    .locator('.remark');
const chosenIn = (label: string) => field(label).locator('option:checked');
const inForce = (path: string, settings: object) =>
  expect.poll(() => testbed.get(`/v1/${path}`), { timeout: 60_000 }).toMatchObject(settings);
const undo = () => button('Undo').last().click();
const remove = (path: string) => testbed.request('DELETE', `/v1/${path}`);
const addSite = (name: string, number: number) =>
  testbed.request('PUT', `/v1/sites/${name}`, {
    eids: [`10.${number}.0.0/16`],
    rlocs: [`192.0.2.${number}`],
  });

const file = (packets) => pcapFile(packets.map((packet) => ethernet(packet)));
const SMALL = file([ipv4(udp())]);
const store = (bytes, name = 'a.pcap') => testbed.post(`/v1/captures?name=${name}`, bytes);
const inVxlan = (packet) =>
  ipv4(udp({ destinationPort: 4789, payload: concat(fromHex('08000000 00000100'), ethernet(packet)) }));

async function enter(label: string, text: string) {
  await field(label).fill(text);
  await field(label).press('Enter');
}

async function paste(packet, route = 'from=west&to=east') {
  await visit(`journey?${route}`);
  await click('Paste hex');
  await field('Packet as hex').fill(toHex(packet));
  await click('Send');
  await region('Journey').waitFor();
}

/** Two clicks as a hand makes them: the page has time to change between them. */
async function doubleClickSlowly(target, whatTheFirstDoes: () => Promise<unknown>) {
  await target.hover();
  for (const clickCount of [1, 2]) {
    await page.mouse.down({ clickCount });
    await page.mouse.up({ clickCount });
    if (clickCount === 1) await whatTheFirstDoes();
  }
}

/** Holds back the page's requests to `glob` until the function that it returns is called. */
async function holdRequests(glob: string) {
  let release: () => void;
  const released = new Promise<void>((resolve) => {
    release = resolve;
  });
  await page.route(glob, async (route) => {
    if (route.request().method() !== 'GET') await released;
    await route.continue();
  });
  onTestFinished(() => page.unrouteAll({ behavior: 'ignoreErrors' }));
  return release;
}

describe('an action', () => {
  test('starts one flow however often it is pressed before it ends', async () => {
    await visit('topology');
    const release = await holdRequests('**/v1/flows');
    await button('Start traffic').dblclick();
    await click('Start traffic');
    release();
    await click('Stop');
    await shows(region('Traffic'), /stopped/);
    expect((await testbed.get('/v1/flows')).flows).toHaveLength(1);
  });

  test('removes one plane on a double click, and Undo puts it back in its place', async () => {
    await testbed.patch('/v1/sites/campus', { planes: ['gue', 'lisp-gpe', 'lisp'] });
    await visit('topology?site=campus');
    await doubleClickSlowly(button('Remove gue'), () => button('Undo').waitFor());
    await click('Put lisp first');
    await inForce('sites/campus', { planes: ['lisp', 'lisp-gpe'] });
    await undo();
    await inForce('sites/campus', { planes: ['gue', 'lisp', 'lisp-gpe'] });
  });

  test('stops at its question on a double click, and Undo brings back a site with its link', async () => {
    await visit('topology?site=hotel');
    await button('Remove this site').dblclick();
    await button('Remove it and its links').dblclick();
    await shows(at('.notices'), /Removed site hotel/);
    expect(Object.keys((await testbed.get('/v1/topology')).sites)).not.toContain('hotel');
    await undo();
    await inForce('links/west/hotel', { via: ['block-udp'] });
  });

  test('deletes one capture on a double click, and Undo restores it', async () => {
    for (const name of ['first.pcap', 'second.pcap']) await store(SMALL, name);
    await visit('captures');
    const names = region('Stored captures').locator('tbody a');
    await shows(names, /^second\.pcap first\.pcap$/);
    await doubleClickSlowly(button('Delete').first(), () => shows(names, /^first\.pcap$/));
    await undo();
    await shows(names, /^second\.pcap first\.pcap$/);
    await shows(
      region('Stored captures'),
      /deletes them at the time shown.* Kept until .* \d\d:\d\d:\d\d Delete/,
    );
  });

  test('changes only what was asked, when planes are unticked quickly and ticked again', async () => {
    await testbed.patch('/v1/sites/campus', { planes: ['gue', 'geneve', 'lisp-gpe', 'lisp'] });
    await visit('negotiation?from=west&to=campus');
    await until(() => field('geneve').isChecked());
    const release = await holdRequests('**/v1/sites/campus');
    for (const plane of ['gue', 'geneve']) await field(plane).uncheck();
    release();
    await inForce('sites/campus', { planes: ['lisp-gpe', 'lisp'] });
    for (const plane of ['geneve', 'gue']) await field(plane).check();
    await inForce('sites/campus', { planes: ['gue', 'geneve', 'lisp-gpe', 'lisp'] });
    await shows(at('main'), /gue and gue1 share a bit/);
  });

  test('stores or refuses each dropped file by name, on whichever view it was dropped', async () => {
    await visit('scenarios');
    await drop({
      'a.pcap': SMALL,
      'b.txt': Buffer.from('Only some words, no packets.'),
      'c.pcap': SMALL,
      'd.pcap': SMALL,
    });
    await shows(field('Files'), /^a\.pcap: Stored\. b\.txt: .*pcap.* c\.pcap: Stored\. d\.pcap: Stored\.$/);
  });

  test('leaves a user who has moved on where they are, and offers its result', async () => {
    const release = await holdRequests('**/v1/captures?*');
    await drop({ 'slow.pcap': SMALL });
    await link('Metrics').click();
    release();
    await shows(at('.notices'), /Finished reading slow\.pcap/);
    expect(page.url()).toMatch(/#\/metrics$/);
    await link('Open').click();
    await shows(region('Checksums'), /slow\.pcap/);
  });

  test('saves a file under the name of its source', async () => {
    const savedBy = async (name) =>
      (await Promise.all([page.waitForEvent('download'), link(name).click()]))[0].suggestedFilename();
    await drop({
      'eth0.pcap': file([inVxlan(ipv4(udp())), ipv4(tcp({ checksum: 'seed' })), ipv4(udp({ checksum: 1 }))]),
    });
    expect(await savedBy('Download fixed')).toBe('eth0-fixed.pcapng');
    expect(await savedBy('Download decapsulated')).toBe('eth0-decapsulated.pcapng');
    await shows(region('Checksums'), /keeps the bad ones as they are\. A bad checksum may be the only sign/);
    await visit('topology');
    expect(await savedBy('Export')).toBe('topology.yaml');
  });
});

describe('a refusal', () => {
  test('stays beside its field, with the text that was typed, while other changes succeed', async () => {
    await visit('topology?site=west&peer=legacy');
    await field('Delay, ms').fill('15s');
    await field('Loss, %').click();
    await enter('Loss, %', '2');
    await inForce('links/west/legacy', { loss: 0.02, delayMs: 0 });
    await shows(besideField('Delay, ms'), /^Must be at most 10000 ms\./);
    await shows(region('Link').locator('output'), /^A change is not applied$/);
    expect(await field('Delay, ms').inputValue()).toBe('15s');
    await field('Delay, ms').press('Escape');
    await shows(region('Link').locator('output'), /^In force$/);
    expect(await field('Delay, ms').inputValue()).toBe('0');
  });

  test('uses the words of the form, and not those of the API', async () => {
    await enter('Port pairs', '0');
    await shows(besideField('Port pairs'), /^Must be at least 1\. ×$/);
    await enter('Queue, ms', '7');
    await shows(besideField('Queue, ms'), /^Has no effect without a rate\.$/);
    await field('Corruption strikes').selectOption('in the sender’s memory');
    await shows(besideField('Corruption strikes'), /^Has no effect while “Corruption” is 0\.$/);

    await visit('topology?site=legacy');
    await field('Another plane').selectOption('lisp-compact');
    await click('Add plane');
    await shows(page.getByRole('alert'), /^lisp-compact needs “Prefix for lisp-compact”/);
    await enter('Prefix for lisp-compact', '2001:db8:c1:3::/64');
    await click('Add plane');
    await inForce('sites/legacy', { planes: ['lisp', 'lisp-compact'] });
    await testbed.patch('/v1/sites/legacy', { planes: ['lisp'], compactPrefix: null });
  });

  test('meets the second of two sites of one name, which replaces nothing', async () => {
    await visit('topology?add=site');
    await field('Name').fill('twin');
    const release = await holdRequests('**/v1/sites/twin');
    await click('Add');
    await addSite('twin', 70);
    release();
    await shows(besideField('Name'), /has this name already/);
    await inForce('sites/twin', { eids: ['10.70.0.0/16'] });
  });

  test('does not hide the journey that Back returns to', async () => {
    await paste(ipv4(udp()));
    const first = page.url();
    await click('Send');
    await until(() => page.url() !== first);
    await field('Packet as hex').fill('4g');
    await click('Send');
    await shows(besideField('Packet as hex'), /"g" at digit 2/);
    await page.goBack();
    await page.getByRole('alert').waitFor({ state: 'detached' });
    await shows(region('Journey'), /^Delivered/);
  });
});

describe('a field', () => {
  test('accepts what it displays', async () => {
    await visit('topology?site=west&peer=campus');
    for (const [text, rate] of [
      ['1T', 1e12],
      ['10Mb', 1e7],
    ]) {
      await enter('Rate, bit/s', text);
      await inForce('links/west/campus', { rate });
    }
    await enter('Rate, bit/s', 'no limit');
    await until(async () => !('rate' in (await testbed.get('/v1/links/west/campus'))));
    await field('Seconds').fill('0.05');
    await enter('Packets/s', 'max');
    await inForce('flows', { flows: { 0: { to: 'campus', rate: 'max' } } });
  });

  test('applies only while it is on show', async () => {
    await visit('journey?from=west&to=east');
    await click('Compose');
    await click('More fields');
    await enter('Segment size, bytes', '400');
    await shows(region('Journey'), /on the wire in 3 frames/);
    await click('Fewer fields');
    await click('Send');
    await shows(region('Journey'), /bytes on the wire ·/);
  });

  test("edits a site's addresses, and a locator that stays keeps its priority", async () => {
    await visit('topology?site=east');
    await enter('Locators, where its tunnels end', '192.0.2.2, 2001:db8:ffff::2 192.0.2.202');
    await enter('Prefixes of its hosts', '10.2.0.0/16, 2001:db8:2::/48, 10.202.0.0/16');
    await inForce('sites/east', {
      eids: { 2: '10.202.0.0/16' },
      rlocs: [{}, { priority: 2 }, { address: '192.0.2.202' }],
    });
  });

  test('sets each fault of a link, also for one direction, and a firewall', async () => {
    await visit('topology?site=west&peer=twin');
    for (const [label, text] of Object.entries({
      'Delay, ms': '5',
      'Jitter, ms': '2',
      'Hidden MTU, B': '1400',
      'Loss, %': '1',
      'Burst, frames': '3',
      'Duplicates, %': '4',
      'Equal-cost paths': '4',
      'Dead paths, from 0': '0, 2',
    }))
      await enter(label, text);
    await click('From twin');
    await enter('Loss, %', '100');
    await inForce('links/west/twin', {
      jitterMs: 2,
      hiddenMtu: 1400,
      loss: 0.01,
      lossBurst: 3,
      duplicate: 0.04,
      paths: 4,
      failedPaths: [0, 2],
      from: { twin: { loss: 1 } },
    });
    await shows(
      at('.map-link'),
      /4% duplicate, 5 ms, ±2 ms, hidden MTU of 1,400 bytes, path 0 and 2 dead, 100% loss from twin/,
    );

    await field('Another box').selectOption('firewall');
    await click('Add box');
    await field('Action').selectOption('reject');
    await field('To ports').fill('4341, 6080');
    await click('Add rule');
    await enter('Forgets idle flows, s', '2min');
    const rules = [{ action: 'reject', protocol: 'udp', ports: [4341, 6080] }];
    await inForce('links/west/twin', { via: [{ box: 'firewall', idleTimeout: 120, rules }] });
    await click('Remove the rule to reject UDP to port 4341, 6080');
    await inForce('links/west/twin', { via: [{ rules: [] }] });
    await undo();
    await inForce('links/west/twin', { via: [{ rules }] });
  });
});

describe('the address', () => {
  test('names a site that is then removed elsewhere, and no other link takes its place', async () => {
    await visit('topology?site=twin&peer=legacy');
    await field('Loss, %').waitFor();
    await remove('sites/twin');
    await shows(at('aside'), /^This site is gone The topology has no site named twin/);
    await shows(chosenIn('From'), /^twin \(gone\)$/);
    await visit('negotiation?from=west&to=twin');
    await shows(at('main'), /This site is gone/);
  });

  test('names a capture that is then deleted elsewhere', async () => {
    const { id } = await store(SMALL);
    await visit(`captures?id=${id}`);
    await region('Packet 1').waitFor();
    await remove(`captures/${id}`);
    await shows(at('main'), /This capture is gone/);
  });

  test('carries the chosen link to the traffic form and to Negotiation', async () => {
    await visit('topology?site=west&peer=east');
    await field('From').selectOption('bare');
    await at('.map-site[title=legacy]').click();
    await shows(chosenIn('From'), /^legacy$/);
    await page.getByRole('link', { name: 'Link to campus' }).click();
    await link('Negotiation').click();
    await shows(at('.accepted'), /^campus accepts/);
    await shows(chosenIn('From'), /^legacy$/);

    await paste(ipv4(udp()), 'from=legacy&to=datacenter');
    await link('See what the receiver registered').click();
    await shows(at('.accepted'), /^datacenter accepts/);
  });

  test("keeps a flow's row when its site goes, and a search does not outlive its box", async () => {
    const count = Object.keys((await testbed.get('/v1/topology')).sites).length;
    for (let number = count + 1; number <= 17; number++) await addSite(`extra${number}`, 100 + number);
    await testbed.post('/v1/flows', { from: 'west', to: 'extra17', rate: 5, duration: 600 });
    for (const _ of [1, 2, 3]) await testbed.post('/v1/flows', { from: 'west', to: 'east', packets: 1 });
    await until(
      async () =>
        (await testbed.get('/v1/flows')).flows.filter(({ state }) => state === 'running').length === 1,
    );
    await visit('topology');
    await field('Find sites').fill('extra17');
    await at('.map-site[title=extra17]').click();
    await click('Remove this site');
    await click('Remove it and its links');
    await shows(field('Flows'), /west → extra17 .* stopped: its site was removed/);
    await until(async () => (await at('.map-site').count()) === 16);
  });

  test('finds a packet in its flow, and turns the page of a long list by keyboard', async () => {
    const { id } = await store(
      file(Array.from({ length: 500 }, (_, index) => ipv4(udp({ sourcePort: 1 + (index % 2) })))),
    );
    await visit(`captures?id=${id}&packet=400`);
    await link('List its flow').click();
    await shows(region('Packets'), /250 of 500 packets 101–200 of 250/);
    await shows(at('.packet-rows [aria-current=true]'), /^400 /);
    await page.keyboard.press('ArrowRight');
    await shows(region('Packets'), /201–250 of 250/);
    await shows(at('.packet-rows [aria-current=true]'), /^402 /);
  });
});

describe("the reader's place", () => {
  test('is one field and the focus, while a tunnel packet is stepped through another tunnel', async () => {
    const packet = inVxlan(ipv4(udp({ payload: pattern(8) })));
    await paste(packet);
    await at('.hop').first().click();
    await at('.hex-bytes > *').nth(26).click();
    await at('.fields [aria-pressed=true]').focus();
    for (let hop = 2; hop <= (await at('.hop').count()); hop++) {
      await page.keyboard.press('ArrowRight');
      await shows(at('.hop[aria-current] strong'), new RegExp(`^${hop} `));
      await shows(at(':focus'), new RegExp(`^checksum 0x${toHex(packet.slice(26, 28))}`));
    }
  });

  test('follows the newest control message, also once the list is full', async () => {
    await page.setViewportSize({ width: 1280, height: 657 });
    await visit('negotiation?from=west&to=bare&probes=on');
    const newest = async () => (await testbed.get('/v1/control-messages?site=bare')).messages[0]?.id;
    await testbed.post('/v1/flows', { from: 'west', to: 'bare', rate: 20, duration: 3 });
    // The site may have registered before the console began to listen.
    const start = await until(newest, 'a control message');
    // Other sites' messages take ids too, so the ids alone do not show that this list has filled.
    for (let turn = 0; turn < 60 || (await newest()) < start + 250; turn++)
      await testbed.patch('/v1/sites/bare', { planes: turn % 2 ? ['gue', 'lisp'] : ['lisp'] });
    const place = () =>
      at('.sequence').evaluate(({ scrollTop, scrollHeight, clientHeight }) => ({
        above: scrollTop,
        below: scrollHeight - scrollTop - clientHeight,
      }));
    await expect.poll(place, { timeout: 15_000 }).toSatisfy(({ above, below }) => above > 1000 && below < 2);
    expect(await at('.sequence').evaluate((list) => list.getBoundingClientRect().bottom)).toBeLessThanOrEqual(
      657,
    );
  });

  test("is moved to a compared packet's bytes in a low window", async () => {
    const { id } = await store(file(Array.from({ length: 30 }, (_, number) => ipv4(udp(), { id: number }))));
    await testbed.post('/v1/comparisons', { sent: id, received: id });
    await page.setViewportSize({ width: 1280, height: 657 });
    await visit('captures');
    await region('Comparisons').getByRole('link').first().click();
    await link('Packet 3').click();
    await until(async () => (await region('Received as packet 3').boundingBox()).y < 657 - 200);
  });
});

describe('a verdict', () => {
  const MANY = file(Array.from({ length: 60 }, (_, id) => ipv4(udp({ payload: pattern(900) }), { id })));

  async function replay(to: string, plane: string) {
    await visit(`captures?id=${(await store(MANY)).id}`);
    await field('To').selectOption(to);
    await field('Plane').selectOption(plane);
    await click('Replay the capture');
    await region('Replay').waitFor();
  }

  test('of a replay is about what arrived', async () => {
    await testbed.patch('/v1/links/west/east', { corrupt: 0.3, frameCheck: false });
    await replay('east', 'nvgre');
    await shows(region('Checksums of what arrived'), /Found faults in \d+ packets/);
    expect(await at('main').innerText()).not.toMatch(/No sign of corruption/);
    await testbed.patch('/v1/links/west/east', { corrupt: null, frameCheck: null });
  });

  test("of one of a replay's packets is for the replay's route", async () => {
    await replay('hotel', 'gue');
    await shows(at('main'), /No packet arrived/);
    await region('Packet 1').waitFor();
    await click('Send this packet');
    await shows(region('Journey'), /^Dropped: udp-blocked west → hotel gue/);
  });

  test('names the limit or the checksum that is at fault', async () => {
    await visit('journey?from=datacenter&to=storage');
    await click('Compose');
    await field('Protocol').selectOption('UDP');
    await enter('Payload bytes', '1450');
    await shows(region('What happened'), /has 1478 bytes, and the vxlan tunnel carries at most 1450/);

    await paste(ipv4(tcp({ checksum: 0x1234 }), { destination: '0a050001' }), 'from=west&to=mobile');
    await shows(region('Journey'), /The packet was sent with a wrong TCP checksum/);
    await shows(at('.fields [aria-pressed=true]'), /0x1234 ?should be/);

    await paste(ipv4(tcp()).fill(0x11, 10, 12));
    await at('.hop').last().click();
    await shows(
      region('What happened'),
      /TCP or UDP checksum is good.* The ipv4 checksum, at byte 10, is bad/,
    );

    await paste(ipv4(udp()).fill(0xff, 25, 26), 'from=east&to=west');
    await shows(at('.fields [aria-pressed=true]'), /^length 255/);
  });

  test.each([
    ['mpls', 1],
    ['pppoe', 1],
    ['ipip', 1],
    ['srv6-ethernet', 1],
    ['outer-fragments', 1, 2],
    ['outer-fragments', 2],
  ])('of the inner packet of %s, packet %i, is about that packet', async (name, index, whole = index) => {
    const { id } = await store(readFileSync(capturePath(`cases/${name}.pcap`)));
    const packet = await testbed.get(`/v1/captures/${id}/packets/${whole}`);
    const { hex, layers } = packet.completes[0] ?? packet;
    await visit(`captures?id=${id}&packet=${index}`);
    const [request] = await Promise.all([
      page.waitForRequest('**/v1/packets'),
      click('Send its inner packet'),
    ]);
    const inner = layers.findLast((layer) => /^ipv[46]$/.test(layer.name));
    expect(inner.offset).toBeGreaterThan(layers.find((layer) => /^ipv[46]$/.test(layer.name)).offset);
    expect(request.postDataJSON().hex).toBe(hex.slice(2 * inner.offset));
    await region('Journey').waitFor();
  });

  test("of a scenario holds with a delay on its link, and counts the link's own headers", async () => {
    await testbed.patch('/v1/links/lab-a/lab-b', { delayMs: 3 });
    await visit('scenarios?run=zero-pass');
    await shows(region('Journey'), /1,318 bytes on the wire, of which 18 are the link’s headers/);
    await shows(at('.hop[aria-current]'), /1,318 B/);
  });

  test('over GTE on a lossy link says that it is a model', async () => {
    await testbed.patch('/v1/links/west/hotel', { loss: 0.01 });
    await paste(ipv4(udp()), 'from=west&to=hotel&plane=gte');
    await shows(region('Journey').getByRole('note'), /model.*tcp-over-tcp/);
    await testbed.patch('/v1/links/west/hotel', { loss: null });
  });
});

describe('a figure', () => {
  test('of loss is given as a percentage', async () => {
    await testbed.post('/v1/flows', { from: 'west', to: 'hotel', plane: 'gue', packets: 200 });
    await visit('metrics');
    await shows(at('.headlines'), /Loss in this range [\d.]*[1-9][\d.]*%/);
    await shows(region('Loss').getByRole('table'), /loss .*\d%/);
  });

  test('of an experiment has its unit, and a logarithmic axis is marked', async () => {
    await visit('experiments?name=zero-pass');
    await shows(region('Time by packet size').locator('header'), /Time, ns, on a logarithmic axis/);
    await shows(region('Time by packet size').locator('.legend'), /at [\d,]+ bytes .* [\d.]+ ns/);
    await shows(region('Time by extension header length').locator('.bars'), /^0 bytes [\d.]+ ns/);
  });

  test.each(['light', 'dark'])('is legible in the %s theme', async (colorScheme) => {
    await page.emulateMedia({ colorScheme });
    await testbed.post('/v1/flows', { from: 'west', to: 'east', rate: 50, duration: 5 });
    await visit('topology?site=west');
    await at('.path-link small').first().waitFor();
    const illegible = await at('.chip, .path-link, .path-link small').evaluateAll((elements) => {
      const canvas = new OffscreenCanvas(1, 1).getContext('2d');
      // Relative luminance and contrast, as WCAG 2 defines them.
      const luminance = (...layers) => {
        for (const color of layers) Object.assign(canvas, { fillStyle: color }).fillRect(0, 0, 1, 1);
        const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) =>
          byte <= 10 ? byte / 255 / 12.92 : ((byte / 255 + 0.055) / 1.055) ** 2.4,
        );
        return 0.2126 * red + 0.7152 * green + 0.0722 * blue + 0.05;
      };
      const backgrounds = (element) =>
        element ? [...backgrounds(element.parentElement), getComputedStyle(element).backgroundColor] : [];
      return elements.flatMap((element) => {
        const { color, fontSize } = getComputedStyle(element);
        const ratio = luminance(color) / luminance(...backgrounds(element));
        return Math.max(ratio, 1 / ratio) < 4.5 || Number.parseFloat(fontSize) < 11
          ? `${element.textContent} ${ratio} ${fontSize}`
          : [];
      });
    });
    expect(illegible).toEqual([]);
  });
});

test("the header warns of a missing replica and of the lab's own delay", async () => {
  const status = await testbed.get('/v1/status');
  const timing = { ...status.timing, trusted: false, lateShare: 0.4, worstLateMs: 72 };
  const json = { ...status, ready: true, degraded: true, degradedReasons: ['nic 2 of 3 is missing'], timing };
  await page.route('**/v1/status', (route) => route.fulfill({ json }));
  onTestFinished(() => page.unrouteAll({ behavior: 'ignoreErrors' }));
  await visit('metrics');
  await shows(at('.health'), /^Degraded$/);
  await link('timing unreliable').waitFor();
  await shows(
    at('.banner'),
    /nic 2 of 3 is missing.* timing cannot be trusted.* 40% of frames late, by up to 72 ms/,
  );
});

test('views that were opened while the console was away load by themselves once it is back', async () => {
  const routes = ['scenarios?run=rco', 'experiments?name=overhead', 'topology?site=west&peer=east'];
  const tabs = await Promise.all(routes.map(() => openConsole(browser, testbed.url)));
  for (const tab of tabs) await tab.visit('experiments?name=overhead');
  for (const tab of tabs) await tab.page.locator('.bars').first().waitFor();
  await testbed.stop();
  for (const [index, tab] of tabs.entries()) await tab.visit(routes[index]);
  await tabs[1].click('Run again');
  for (const tab of tabs) await shows(tab.page.locator('main'), /does not answer/);

  testbed = await startTestbed({ args });
  await shows(tabs[0].region('Journey'), /^Delivered/);
  await shows(tabs[1].page.locator('.bars'), /lisp-compact2/);
  await tabs[2].page.getByLabel('Loss, %').waitFor();
  for (const tab of tabs) {
    await until(async () => !/does not answer/.test(await tab.page.locator('body').innerText()));
    await tab.page.close();
  }
});
