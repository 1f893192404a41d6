// What the console says about a packet and its negotiation, held to the bytes that the services wrote.

import { concat, fromHex, toHex } from '@support/bytes.ts';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { runCli } from '@support/cli.ts';
import { ethernet, ipv4, tcp, udp } from '@support/packets.ts';
import { startTestbed } from '@support/testbed.ts';
import { until } from '@support/wait.ts';
import { afterAll, describe, expect, test } from 'vitest';

const PLANES = ['gue', 'gte', 'vxlan', 'geneve', 'lisp-gpe', 'nvgre'];
const site = (number, rest = {}) => ({
  eids: [`10.${number}.0.0/16`, `2001:db8:${number}::/48`],
  rlocs: [`192.0.2.${number}`],
  planes: PLANES,
  rco: true,
  greChecksum: true,
  ...rest,
});
const lab = (number, rest = {}) =>
  site(number, { rlocs: [`2001:db8:ffff::${number}`], nic: { zeroPass: true }, ...rest });
const sites = {
  west: site(1),
  east: site(2),
  plain: site(3, { rco: false }),
  verifier: site(4, { nic: { rx: 'unnecessary' } }),
  blind: site(5, { nic: { rx: 'none' } }),
  'lab-a': lab(6),
  'lab-b': lab(7),
  'lab-plain': lab(8, { rco: false }),
  'lab-far': lab(9),
  'lab-copy': lab(10),
  keyed: site(11, { planes: ['geneve', 'lisp'], key: 'secret' }),
};
const links = [
  { between: ['lab-a', 'lab-far'], via: [{ box: 'router', zeroPass: true }] },
  { between: ['lab-a', 'lab-copy'], ipv6Header: 'hop-copy' },
];
const testbed = await startTestbed({ topology: { sites, links } });
afterAll(() => testbed.stop());

const PATH = { from: 'west', to: 'east' };

describe('the arithmetic', () => {
  /** Does each sum again from its lines, and holds it to the hop's bytes. */
  async function techniquesOn(request) {
    const { hops } = await testbed.send({ protocol: 'tcp', size: 333, ...request });
    return hops.flatMap(({ arithmetic, hex }) => {
      if (!arithmetic) return [];
      const signs = { start: 1, plus: 1, minus: -1 };
      const total = arithmetic.lines.reduce(
        (sum, { operation, value }) => sum + (signs[operation] ?? 0) * value,
        0,
      );
      const [stated, checksum] = arithmetic.lines.slice(-2).map(({ value }) => value);
      expect([Math.abs(total - stated) % 0xffff, (stated + checksum) % 0xffff]).toEqual([0, 0]);
      if (arithmetic.offset !== undefined)
        expect(Buffer.from(hex, 'hex').readUInt16BE(arithmetic.offset)).toBe(checksum);
      return arithmetic.technique;
    });
  }

  test.each(PLANES)('of RCO is shown on %s, whatever the NIC reports', async (plane) => {
    for (const to of ['east', 'verifier', 'blind']) {
      expect(await techniquesOn({ from: 'west', to, plane })).toEqual(['rco']);
      expect(await techniquesOn({ from: 'west', to, plane, protocol: 'udp', family: 6 })).toEqual(['rco']);
    }
  });

  test.each([
    ['west', 'plain', ['lco']],
    ['lab-a', 'lab-b', ['zero-pass', 'rco']],
    ['lab-a', 'lab-plain', ['lco', 'zero-pass']],
    ['lab-a', 'lab-far', ['zero-pass', 'rco']],
    ['lab-a', 'lab-copy', ['zero-pass', 'rco']],
  ])('from %s to %s is that of %j', async (from, to, techniques) => {
    for (const plane of ['gue', 'vxlan']) expect(await techniquesOn({ from, to, plane })).toEqual(techniques);
  });

  test('is not shown where nothing is derived', async () => {
    expect(await techniquesOn({ ...PATH, protocol: 'icmp' })).toEqual([]);
  });
});

describe('a journey', () => {
  const [good, bad] = ['good', 0x1234].map((checksum) => ipv4(tcp({ checksum })));

  test('has an address, and downloads as what was sent, carried and delivered', async () => {
    const journey = await testbed.send(PATH);
    expect(await testbed.get(`/v1/packets/${journey.id}`)).toEqual(journey);
    const { packets } = readPcap(await testbed.get(`/v1/packets/${journey.id}/journey.pcap`));
    expect(packets.map(toHex)).toEqual([journey.sent, ...journey.wire, ...journey.delivered]);
    expect((await testbed.request('GET', '/v1/packets/none')).status).toBe(404);
  });

  test('is made for each pasted packet, and tells of a bad checksum', async () => {
    const hex = [good, bad].map((packet) => toHex(ethernet(packet))).join('\n');
    const { verdict, delivered, more } = await testbed.send({ ...PATH, hex });
    expect([verdict, delivered]).toEqual(['good', [toHex(good)]]);
    expect(more).toMatchObject([{ outcome: 'delivered', verdict: 'bad', delivered: [toHex(bad)] }]);
    expect(more[0].hops[0].checksums[1]).toMatchObject({
      layer: 'tcp',
      offset: 36,
      found: 0x1234,
      expected: 0x7016,
    });

    const { stdout } = await runCli(['send', '--url', testbed.url, '--from', 'west', '--hex', '-'], {
      input: hex,
    });
    expect(stdout).toMatch(/^delivered.*\ndelivered.*bad tcp checksum: 0x1234, where 0x7016 is right/s);
  });
});

test('the negotiation is kept, with each bitmap and without any MAC', async () => {
  const heard = async (name) => (await testbed.get(`/v1/control-messages?site=${name}`)).messages.reverse();
  const opened = (name, type, prefix) =>
    until(async () => {
      const found = (await heard(name)).findLast(
        (each) => each.type === type && each.prefixes.includes(prefix),
      );
      return found && testbed.get(`/v1/control-messages/${found.id}`);
    });

  await testbed.send({ from: 'east', to: 'keyed' });
  const request = await opened('east', 'map-request', '10.11.0.0/32');
  expect([request.from, request.to]).toEqual([{ site: 'east', address: '192.0.2.2' }, {}]);
  await until(async () =>
    (await heard('east')).some(({ to, nonce }) => to.site === 'east' && nonce === request.nonce),
  );

  await testbed.patch('/v1/sites/keyed', { planes: ['vxlan'], rco: false });
  const register = await opened('keyed', 'map-register', '10.11.0.0/16');
  expect(register.locators).toEqual([{ address: '192.0.2.11', bitmap: 0x04 }]);
  const { offset, length } = register.layers[0].fields.find(({ name }) => name === 'authentication data');
  expect(register.hex.slice(2 * offset, 2 * (offset + length))).toMatch(/^0{24,}$/);
  await until(async () => (await opened('east', 'map-notify', '10.11.0.0/16')).locators[0].bitmap === 0x04);
});

test('a replayed tunnel packet that holds only seeds is called partial, and arrives finished', async () => {
  const inVxlan = (checksum) => {
    const payload = concat(fromHex('0800000000006400'), ethernet(ipv4(tcp({ checksum }))));
    return ipv4(udp({ destinationPort: 4789, checksum, payload }));
  };
  const file = pcapFile([inVxlan('seed')], { linkType: 101 });
  const { results, verdicts } = await testbed.post('/v1/replays?from=west&to=east', file);
  expect(verdicts).toEqual({ partial: 1 });
  expect(readPcap(await testbed.get(results.delivered.url)).packets).toEqual([inVxlan('good')]);
});
