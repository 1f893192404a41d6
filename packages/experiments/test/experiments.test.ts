import { runCli } from '@support/cli.ts';
import { PLANE_NAMES } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import { formatCsv, formatSvg, runExperiment } from '../src/index.ts';

const PATIENCE = { timeout: 120_000 };

/** Each table's rows by its name, once every chart has been found to have something to draw. */
async function rowsOf(name) {
  const result = await runExperiment(name);
  const { tables } = result;
  const svg = formatSvg(result);
  expect(svg.match(/font-weight/g)).toHaveLength(1 + tables.flatMap(({ charts }) => charts).length);
  expect(svg).not.toMatch(/NaN|Infinity|undefined/);
  for (const { columns, rows, charts } of tables) {
    for (const row of rows) expect(Object.keys(row)).toEqual(columns.map(({ key }) => key));
    for (const { x, y, series = x, where = {} } of charts) {
      expect(find(rows, where)).toMatchObject({
        [x]: expect.anything(),
        [series]: expect.anything(),
        [y]: expect.any(Number),
      });
    }
  }
  return Object.fromEntries(tables.map((table) => [table.name, table.rows]));
}
const filter = (rows, where) =>
  rows.filter((row) => Object.entries(where).every(([key, value]) => row[key] === value));
const find = (rows, where) => filter(rows, where)[0];

test('offload: a host sums the payload only where no technique spares it', PATIENCE, async () => {
  const { transmit, receive } = await rowsOf('offload');
  const burdened = (rows, key) =>
    filter(rows, { size: 64_000 })
      .filter((row) => row[key] > 200)
      .map(({ nic, tunnel }) => `${nic}, ${tunnel}`);
  const withoutOffload = ['none, no outer checksum', 'none, outer checksum', 'none, RCO'];
  expect(burdened(transmit, 'senderHostBytes')).toEqual([
    ...withoutOffload,
    'specific, no outer checksum',
    'specific, outer checksum',
  ]);
  expect(burdened(receive, 'receiverHostBytes')).toEqual([
    ...withoutOffload,
    'unnecessary, no outer checksum',
  ]);
  expect(find(transmit, { technique: 'zero-pass + rco', size: 64_000 })).toMatchObject({
    senderHostBytes: 0,
    senderNicBytes: 0,
  });
});

test(
  "zero-pass: insertion reads no payload, and the paper's counts hold but for one listing",
  PATIENCE,
  async () => {
    const tables = await rowsOf('zero-pass');
    const summed = (rows) => filter(rows, { work: 'insert, IPv6' }).map((row) => row.summed);
    expect(summed(tables.size)).toEqual([8, 8, 8, 8, 8]);
    expect(summed(tables['extension-headers'])).toEqual([8, 16, 40, 136, 520, 2056]);
    expect(tables.instructions.map(({ counted }) => counted)).toEqual([9, 11, 5, 5, 7]);
    expect(tables.instructions.map(({ agrees }) => agrees)).toEqual([100, 100, 0, 100, 100]);
  },
);

test('overhead: every plane is measured, with the sizes that the specs give', PATIENCE, async () => {
  const { planes, draft } = await rowsOf('overhead');
  expect(filter(planes, { outer: 'IPv6' }).map(({ plane }) => plane)).toEqual(PLANE_NAMES);
  expect(['lisp', 'vxlan', 'nvgre'].map((plane) => find(planes, { plane, outer: 'IPv4' }).full)).toEqual([
    1536, 1550, 1542,
  ]);
  expect(draft.map(({ measured }) => measured)).toEqual([96, 68, 64, 116, 88, 84]);
});

test(
  "corruption: offload misses damage in the sender's memory, and a sum misses more",
  PATIENCE,
  async () => {
    const { places, patterns } = await rowsOf('corruption');
    for (const { scheme, ...detected } of places) {
      const sender = scheme.startsWith('software') ? 100 : 0;
      const bareWire = scheme.startsWith('zero-pass') ? null : 100;
      expect(detected, scheme).toEqual({ beforeHost: 0, sender, wire: 100, bareWire, box: 100 });
    }
    expect(patterns.map(({ share }) => Math.round(share))).toEqual([0, 3, 0, 100, 100]);
    expect(patterns.map(({ frameCheck, gueCrc }) => frameCheck + gueCrc)).toEqual([0, 0, 0, 0, 0]);
  },
);

test('latency: only a NIC that sums must scan first, and the parts add up', PATIENCE, async () => {
  const rows = (await rowsOf('latency'))['round-trip'];
  const modelled = filter(rows, { rate: 10, size: 9000 }).map(({ scheme, nicScanNs, wireNs }) => [
    scheme,
    nicScanNs,
    wireNs,
  ]);
  // Twice 9,040 bytes and Ethernet's 26, of which the NIC sums 9,020. Zero-pass adds 4.
  expect(modelled).toEqual([
    ['software', 0, 14_506],
    ['NIC', 1145, 14_506],
    ['zero-pass', 0, 14_512],
  ]);
  for (const { scheme, hostsNs, insertionNs, nicScanNs, wireNs, totalNs } of rows) {
    expect([hostsNs > 0, insertionNs > 0]).toEqual([true, scheme === 'zero-pass']);
    expect(totalNs).toBe(hostsNs + insertionNs + nicScanNs + wireNs);
  }
});

test(
  "zero-pass: no label passes a listing's length, or the first hop's bytes, for more",
  PATIENCE,
  async () => {
    const { tables } = await runExperiment('zero-pass');
    const labels = tables.flatMap(({ columns }) =>
      columns.filter(({ key }) => ['counted', 'summed'].includes(key)),
    );
    expect(new Set(labels.map(({ label }) => label))).toEqual(
      new Set(['Summed at the first hop', 'Length of the listing']),
    );
  },
);

test('CSV quotes what it must, and has one header for all tables', () => {
  const table = (name, key, cell) => ({ name, columns: [{ key }], rows: [{ [key]: cell }] });
  const tables = [table('one', 'a', 'x, "y"'), table('two', 'b', 1500), table('three', 'a', null)];
  expect(formatCsv({ tables })).toBe('table,a,b\none,"x, ""y""",\ntwo,,1500\nthree,,\n');
});

describe('underpass experiment', PATIENCE, () => {
  test('prints a table, JSON Lines or CSV', async () => {
    const run = async (...flags) =>
      (await runCli(['experiment', 'overhead', '--table', 'draft', ...flags])).stdout;
    expect(await run()).toMatch(/^RTP +lisp-compact +80 +88 +24$/m);
    expect(await run('--csv')).toContain('\ndraft,RTP,lisp-compact,80,88,24\n');
    expect(JSON.parse((await run('--json')).split('\n')[4])).toMatchObject({
      table: 'draft',
      draft: 80,
      measured: 88,
    });
  });

  test('names the choices for an unknown experiment', async () => {
    const { status, stderr } = await runCli(['experiment', 'speed']);
    expect(status).toBe(2);
    expect(stderr).toContain('offload, zero-pass, overhead, corruption');
  });
});
