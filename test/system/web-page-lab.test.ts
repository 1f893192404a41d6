// The page as a workbench, in Chromium: a user's own captures, and a topology built by hand.

import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { launchBrowser, openConsole } from '@support/browser.ts';
import { concat, fromHex, pattern, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { runCli, spawnCli } from '@support/cli.ts';
import { ethernet, ipv4, tcp, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, afterEach, describe, expect, onTestFinished, test } from 'vitest';

const sites = {
  west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] },
  east: { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
};
const browser = await launchBrowser();
const testbed = await startTestbed({ topology: { sites } });
const { page, faults, visit, region, click, shows, download, drop, cutOffWhenNarrow } = await openConsole(
  browser,
  testbed.url,
);

afterEach(() => expect(faults).toEqual([]));
afterAll(async () => {
  await browser.close();
  await testbed.stop();
});

const at = (selector: string) => page.locator(selector);
const follow = (name: string) => page.getByRole('link', { name, exact: true }).click();
const listed = at('.packet-rows tbody a');

describe('a capture', () => {
  const NAME = '<img src=x> & mine.pcap';
  const inner = ipv4(tcp({ checksum: 0x1234 }));
  const packets = [
    ...Array(150).fill(ipv4(udp())),
    ipv4(udp({ destinationPort: 4789, payload: concat(fromHex('08000000 00000100'), ethernet(inner)) })),
    ipv4(tcp({ sourcePort: 7, checksum: 'seed' })),
  ];
  const byTcpdump = (file) =>
    execFileSync('tcpdump', ['-nvvr', '-'], { input: file, encoding: 'utf8', stdio: 'pipe' });

  test('that is none is refused by name', async () => {
    await visit('captures');
    const buffer = Buffer.from('These are not packets, but words.');
    await page
      .getByLabel('Capture files')
      .setInputFiles({ name: 'notes.txt', mimeType: 'text/plain', buffer });
    await shows(page.getByRole('alert'), /^notes\.txt: .*pcap/);
  });

  test('opens at its causes, and at the wrong field of its first bad packet', async () => {
    await drop({ [NAME]: pcapFile(packets.map((packet) => ethernet(packet))) });
    await shows(
      region('Checksums'),
      /^Checksums Found faults in 1 packet\. <img src=x> & mine\.pcap .* bad 1 packet .* Next: /,
    );
    await shows(region('Packet 151').locator('.fields [aria-pressed=true]'), /0x1234 ?should be 0x7016/);
    await shows(at('.hex .chosen'), /^12 34$/);
  });

  test('is paged, and filtered by verdict, tunnel and flow', async () => {
    await shows(listed, /^101 .* 152$/);
    await click('Previous packets');
    await shows(listed, /^1 2 .* 100$/);
    await page.getByLabel('Verdict').selectOption('partial (1)');
    await shows(listed, /^152$/);
    await shows(region('Packet 152'), /will be 0x/);
    await page.getByLabel('Tunnel').selectOption('vxlan (1)');
    await shows(region('Packets'), /No packet matches/);
    await page.getByLabel('Verdict').selectOption('any');
    await shows(listed, /^151$/);
    await page.getByLabel('Tunnel').selectOption('any');
    await page.getByLabel('Flow').selectOption('udp 10.1.0.1:1000 > 10.2.0.1:2000 (150)');
    await shows(region('Packets'), /150 of 152 packets/);
  });

  test('gives each packet an address that survives a reload', async () => {
    await page.getByLabel('Go to packet').fill('150');
    await page.keyboard.press('Enter');
    await shows(at('.packet-rows [aria-current=true]'), /^150 /);
    await shows(listed, /^101 .* 152$/);
    await region('Packet 150').getByRole('heading').first().click();
    await page.keyboard.press('ArrowRight');
    await region('Packet 151').waitFor();
    await page.reload();
    await shows(at('.packet-rows [aria-current=true]'), /^151 .* bad vxlan/);
    await shows(region('Packet 151'), /should be 0x7016/);
  });

  test('downloads fixed and decapsulated', async () => {
    expect(byTcpdump(await download('Download fixed'))).toMatch(/10\.1\.0\.1\.7 > .*\(correct\)/);
    const opened = byTcpdump(await download('Download decapsulated'));
    expect(opened).toMatch(/0x1234 \(incorrect -> 0x7016\)/);
    expect(opened).not.toMatch(/VXLAN/);
  });

  test('sends a packet from inside its tunnel through the testbed', async () => {
    await click('Send its inner packet');
    await shows(region('Journey'), /^Delivered with a bad checksum west → east \S+ 40 bytes sent/);
    await page.goBack();
  });

  test('is replayed, and the replay lists its packets', async () => {
    await click('Replay the capture');
    await shows(region('Replay'), /mine\.pcap west → east \S+ 152 152 151 good 1 bad none none/);
    await shows(at('.packet-rows [aria-current=true]'), /^151 .* bad delivered/);
    expect(readPcap(await download('wire.pcap')).packets).toHaveLength(152);
    await follow('← All captures');
    await shows(region('Replays'), /mine\.pcap west → east \S+ 152 152 151 good 1 bad/);
    for (const left of [/^[^,]*mine\.pcap 152 [^,]*$/, /^$/]) {
      await region('Stored captures').getByRole('button', { name: 'Delete' }).first().click();
      await shows(region('Stored captures').locator('tbody'), left);
    }
    await region('Stored captures').waitFor({ state: 'detached' });
  });
});

test('two captures are compared, down to the byte that changed', async () => {
  const packet = (id, options = {}) => ipv4(udp({ payload: pattern(40 + id) }), { id, ...options });
  const [first, , third] = [1, 2, 3].map((id) => packet(id, { ttl: 63 }));
  third[40] ^= 0xff;
  await drop({
    'here.pcap': pcapFile([1, 2, 3].map((id) => ethernet(packet(id)))),
    'there.pcap': pcapFile([first, third].map((each) => ethernet(each))),
  });
  await shows(
    region('Comparison'),
    /^Packet by packet 1 of 3 packets arrived intact Sent: here\.pcap.* 1 damaged 1 missing/,
  );
  await shows(region('Comparison'), /2 packets: ipv4 ttl changed from 64 to 63/);
  await page.getByLabel('Outcome').selectOption('damaged (1)');
  await shows(listed, /^3$/);
  await page.reload();
  await shows(
    region('Received as packet 2').locator('.hex .changed').last(),
    new RegExp(`^${toHex(third.slice(40, 41))}$`),
  );
  await region('Sent as packet 3').waitFor();
  await click('Swap the two');
  await shows(region('Comparison'), /of 2 packets arrived intact, and 1 did not get back Sent: there\.pcap/);
  expect(await cutOffWhenNarrow('.causes p, .gist, .hex')).toEqual([]);
  await page.setViewportSize({ width: 1440, height: 900 });
});

describe('a diagnosis', () => {
  const ends = (name: string, order: string) =>
    Object.fromEntries(
      [...order].map((end) => [`${end}.pcap`, readFileSync(capturePath(`compare/${name}.${end}.pcap`))]),
    );
  const marked = () => at('[data-spot]:has(.fault-marker)').first();

  test.each(['ab', 'ba'])(
    'comes first, and is the same, for two files dropped in the order %s',
    async (order) => {
      await drop(ends('vni-mismatch', order));
      await shows(
        region('Comparison'),
        new RegExp(`Sent: ${order[0]}\\.pcap\\. Received: ${order[1]}\\.pcap`),
      );
      await shows(at('main section').first(), /^Diagnosis Found 1 fault\. .*instance-mismatch .* Next .*ip /);
      await shows(at('.spot.end'), /192\.168\.1\.2 captured in a\.pcap/);
      await shows(marked(), /^vxlan endpoint [\d.]+ captured in .* ✕ instance-mismatch$/);
      expect(await region('Comparison').locator('header .good.toned').count()).toBe(0);
    },
  );

  test('marks a fault of the path on the direction that fails, and leads to its evidence', async () => {
    await drop(ends('mtu-icmp', 'ab'));
    await shows(at('.course.bad .fault-marker'), /^✕ mtu at [\d.]+$/);
    expect(
      await cutOffWhenNarrow('.spot.end, .fault-marker, .course-words > :not(.unseen), .command'),
    ).toEqual([]);
    await page.setViewportSize({ width: 1440, height: 900 });
    await page.getByRole('link', { name: 'Evidence in packet' }).first().click();
    await shows(at('.packet-rows [aria-current=true]'), /icmp/);
  });

  test('is not contradicted by a comparison whose losses all went the other way', async () => {
    await drop(ends('fw-back', 'ab'));
    await shows(region('Comparison').locator('header .bad.toned'), /30 did not get back/);
  });

  test('of a capture with no tunnel says what to capture', async () => {
    await drop({ 'plain.pcap': pcapFile([ethernet(ipv4(udp()))]) });
    await shows(region('Diagnosis'), /To learn more .*tcpdump/);
    expect(await at('main header .good.toned').count()).toBe(0);
  });
});

describe('a topology', () => {
  test('gains a site that carries packets, and refuses one that clashes', async () => {
    await visit('topology');
    await follow('Add a site');
    await page.getByLabel('Name').fill('east');
    await click('Add');
    await shows(page.getByRole('alert'), /has this name already/);
    await page.getByLabel('Name').fill('north pole');
    await page.getByLabel('Prefixes').fill('10.2.0.0/16');
    await click('Add');
    await shows(page.getByRole('alert'), /10\.2\.0\.0\/16/);
    await page.getByLabel('Prefixes').fill('10.3.0.0/16, 2001:db8:3::/48');
    await click('Add');
    const typedIn = (label) => region('Site north pole').getByLabel(label).inputValue();
    expect(await typedIn('Prefixes')).toBe('10.3.0.0/16, 2001:db8:3::/48');
    expect(await typedIn('Locators')).toBe('192.0.2.3');
    expect(await testbed.send({ from: 'west', to: 'north pole' })).toMatchObject({ outcome: 'delivered' });
  });

  test('takes a rate and a failed locator, and exports them', async () => {
    await page.getByRole('link', { name: 'Link to west' }).click();
    await page.getByLabel('Rate, bit/s').fill('2,5 Mbit');
    await page.keyboard.press('Enter');
    await shows(at('.map-link'), /^2\.5 Mbit\/s$/);
    await page.getByLabel('192.0.2.3').check();
    await shows(at('.map-link'), /192\.0\.2\.3 down/);
    expect(await testbed.send({ from: 'west', to: 'north pole' })).toMatchObject({ outcome: 'dropped' });

    const file = join(testbed.state, 'exported.yaml');
    const yaml = await download('Export');
    writeFileSync(file, yaml);
    expect(String(yaml)).toMatch(/north pole[\s\S]*rate: \S+[\s\S]*failedLocators/);
    expect(await runCli(['validate', file])).toMatchObject({ status: 0 });
  });

  test('loses a site, once asked twice', async () => {
    await visit('topology?site=north+pole');
    await click('Remove this site');
    await click('Remove it and its links');
    await shows(at('.map-site'), /^west \S+ east \S+$/);
    expect((await testbed.get('/v1/topology')).links).toEqual([]);
  });

  test('shows an attached program, and traces its next packet', async () => {
    const host = request(`${testbed.url}/v1/hosts/one?site=west&program=curl`, {
      method: 'PUT',
      headers: { 'content-type': 'application/vnd.underpass.packets' },
    }).on('error', () => {});
    onTestFinished(() => host.destroy());
    host.flushHeaders();
    await shows(region('Programs'), /curl west a host 10\.1\.0\.1/);
    await shows(at('.map-site'), /▸ curl/);
    await click('Trace the next packet');
    await until(() => {
      host.write(concat(fromHex('00000000 0000001c 0000 0000 0000 0000 0000'), ipv4(udp())));
      return region('Journey').isVisible();
    });
    await shows(region('Journey'), /^Dropped: no-host west → east \S+ 28 bytes sent/);
  });

  test('lists real programs, as a host and as a tunnel endpoint, for as long as they run', async () => {
    await visit('topology');
    const attach = (...args) => spawnCli(['exec', '--url', testbed.url, ...args]);
    const programs = [
      attach('west', '--', 'ping', '-i', '0.2', '10.2.0.1'),
      attach('east', '--underlay', '--', 'sleep', '600'),
    ];
    onTestFinished(() => Promise.all(programs.map((program) => program.stop())));
    const row = (name: string) => region('Programs').getByRole('row', { name });
    await shows(row('ping'), /^ping.* west a host 10\.1\.0\.\d+ [1-9]/);
    await shows(row('sleep'), /^sleep.* east the tunnel endpoint 192\.0\.2\.2 \d+ [1-9]/);
    await programs[1].stop();
    await row('sleep').waitFor({ state: 'detached' });
  });
});

test('a capture fits a narrow window', async () => {
  await drop({
    [`${'long'.repeat(30)}.pcap`]: pcapFile([ethernet(ipv4(udp({ payload: pattern(99), checksum: 1 })))]),
  });
  await region('Packet 1').waitFor();
  expect(await cutOffWhenNarrow('.causes p, .gist, .hex, .button')).toEqual([]);
  await visit('captures');
  expect(await cutOffWhenNarrow('tbody td, [download]')).toEqual([]);
});
