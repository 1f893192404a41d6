import { readFileSync } from 'node:fs';
import { decoded, examined, namesOf, recordsIn, unwrapped } from '@support/analysis.ts';
import { capturePath } from '@support/paths.ts';
import { checkCapture } from '@underpass/analysis';
import { CAUSES } from '@underpass/inspect';
import { expect, test } from 'vitest';

const read = (name) => recordsIn(readFileSync(capturePath(`cases/${name}`)));
const badIn = ({ findings }) => findings.filter(({ cause }) => CAUSES[cause].verdict === 'bad');
const layerIn = async (name, layer) =>
  decoded(await read(name))[0].layers.findLast((each) => each.name === layer);

test.each([
  ['pppoe.pcap', 'udp tcp'],
  ['mpls.pcap', 'udp tcp'],
  ['erspan1.pcap', 'tcp'],
  ['erspan2.pcap', 'tcp'],
  ['gre-in-udp.pcap', 'tcp'],
  ['srv6-ethernet.pcap', 'tcp'],
  ['snap.pcap', 'tcp'],
  ['ah-over-ipv4.pcap', 'tcp'],
  ['gtp-u.pcap', 'ipv4'],
  ['vxlan-port-8473.pcap', 'tcp'],
  ['gue-port-5555.pcap', 'tcp'],
  ['outer-fragments.pcap', 'tcp'],
  ['icmp-quote.pcap', 'ipv4'],
  ['nflog.pcap', 'tcp'],
  ['pktap.pcap', 'tcp'],
  ['stored.pcap.zst', 'tcp'],
  ['stored.pcap.lz4', 'tcp'],
])('%s is bad in %s', async (name, layers) => {
  const result = examined(await read(name));
  expect(badIn(result).map(({ layer }) => layer)).toEqual(layers.split(' '));
  expect([result.verdicts.at(-1), result.summary.hasFault]).toEqual(['bad', true]);
});

test.each([
  ['gtp-u.pcap', 0x1234, 0xe65f],
  ['icmp-quote.pcap', 0xe0ec, 0xcf17],
])('%s has the right value beside the wrong one', async (name, found, expected) => {
  expect(badIn(examined(await read(name)))).toMatchObject([{ found, expected }]);
});

test.each([
  ['outer-fragments.pcap', 'good bad', 'tunnel-fragmented'],
  ['vxlan-port-8473.pcap', 'bad', 'guessed'],
  ['outer-length-too-long.pcap', 'malformed', 'malformed'],
  ['srv6-length-too-short.pcap', 'malformed', 'malformed'],
  ['outer-final-inner-seed.pcap', 'bad', 'sealed-seed'],
  ['rco-zero-outer.pcap', 'bad', 'uncovered-remote'],
  ['seed-on-arrival.pcap', 'partial', 'seed-on-arrival'],
  ['windows-header-zero.pcap', 'partial', 'header-offload'],
  ['ipv6-zero-other-port.pcap', 'good', 'zero'],
  ['gtp-u6-zero.pcap', 'good', 'zero'],
  ['pktmon-wifi.pcapng', 'unchecked', 'mislabelled'],
  ['mixed-unknown-link.pcapng', 'good unchecked good', 'unread'],
])('%s is %s, and the summary says %s', async (name, verdicts, cause) => {
  const result = examined(await read(name));
  const groups = result.summary.groups();
  expect(result.verdicts.join(' ')).toBe(verdicts);
  expect(groups.map((group) => group.cause)).toContain(cause);
  expect(JSON.stringify(groups)).not.toContain('snap length');
  expect(result.summary.conclusion() === 'No sign of corruption.').toBe(
    verdicts === 'good' || cause === 'header-offload',
  );
});

test.each(['any-vlan.pcap', 'gue-crc32c.pcap', 'lisp-info-request.pcap'])(
  '%s is good throughout',
  async (name) => {
    const { causes, reports } = examined(await read(name));
    expect([causes, reports[0].findings.length > 1]).toEqual([[''], true]);
  },
);

test('fixing completes a header that was left to the NIC, and leaves a sealed seed', async () => {
  expect(
    examined(examined(await read('windows-header-zero.pcap')).fixed.map((bytes) => ({ bytes, linkType: 1 })))
      .causes,
  ).toEqual(['']);
  const sealed = await read('outer-final-inner-seed.pcap');
  expect(examined(sealed).fixed).toEqual([sealed[0].bytes]);
});

test('decode names VXLAN on port 8472, a Geneve class and an Info-Request', async () => {
  const { fields } = await layerIn('vxlan-8472-gbp.pcap', 'vxlan');
  expect(Object.fromEntries(fields.map(({ name, value }) => [name, value]))).toMatchObject({
    vni: 1,
    'group policy': 0xc350,
  });
  const option = (await layerIn('geneve-option-class.pcap', 'geneve')).fields.find(
    ({ name }) => name === 'option class',
  );
  expect(option.meaning).toMatch(/OVN|Open Virtual Network/);
  const request = await layerIn('lisp-info-request.pcap', 'lisp-control');
  expect([request.summary, request.problem]).toEqual([expect.stringContaining('info-request'), undefined]);
});

test.each([
  ['ipip.pcap', {}],
  ['geneve-option-class.pcap', {}],
  ['gue-crc32c.pcap', {}],
  ['vxlan-inner-partial.pcap', {}],
])('decap gives the sound packet in %s, with no warning', async (name, options) => {
  const { records, text, hasFinding } = unwrapped(await read(name), options);
  expect([text, hasFinding]).toEqual(['read 1 packet, decapsulated 1', false]);
  expect(examined(records).causes).toEqual(['']);
  expect(namesOf(decoded(records)[0])).toMatch(/^(ethernet )?ipv4 (tcp|udp|icmp)( payload)?$/);
});

test('decap opens a named port, and leaves other UDP alone', async () => {
  const records = await read('as-with-other-udp.pcap');
  const { packets, text } = unwrapped(records, { port: new Map([[8473, 'vxlan']]) });
  expect(text).toBe('read 2 packets, decapsulated 1, passed 1 unchanged');
  expect(packets).toEqual([records[0].bytes.subarray(50), records[1].bytes]);
});

test('decap does not hide a sealed seed by completing it', async () => {
  const records = await read('outer-final-inner-seed.pcap');
  const { packets, hasFinding } = unwrapped(records);
  expect([packets, hasFinding]).toEqual([[records[0].bytes.subarray(-packets[0].length)], true]);
});

test("PKTAP is read under Apple's own number for it", async () => {
  const result = await checkCapture([readFileSync(capturePath('cases/pktap149.pcap'))]);
  expect(result).toMatchObject({ packets: 1, verdicts: { good: 1 }, conclusion: 'No sign of corruption.' });
});
