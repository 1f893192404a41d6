import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { pcapFile, readPcap } from '@support/capture-files.ts';
import { runCli } from '@support/cli.ts';
import { ROOT } from '@support/paths.ts';
import { diagnoseCaptures, reportText } from '@underpass/diagnose';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Overlay } from './overlay.ts';

const reportOf = (...files) =>
  diagnoseCaptures(files.map((bytes, index) => ({ name: `${index}.pcap`, chunks: [bytes] })));

test('damaged and cut captures give a report in plain JSON, with no gaps in its text', async () => {
  const folder = join(ROOT, 'test/captures/outages');
  const captures = readdirSync(folder).map((name) => readPcap(join(folder, name)));
  const damage = fc.array(fc.tuple(fc.nat(), fc.nat(140), fc.nat(255)), { maxLength: 30 });
  const variant = fc.tuple(fc.nat(1), damage, fc.integer({ min: 20, max: 300 }));
  await fc.assert(
    fc.asyncProperty(
      fc.nat(),
      fc.array(variant, { minLength: 1, maxLength: 2 }),
      async (choice, variants) => {
        const files = variants.map(([step, changes, snapLength]) => {
          const { records, linkType } = captures[(choice + step) % captures.length];
          const copies = records.map((record) => ({ ...record, bytes: record.bytes.slice(0, snapLength) }));
          for (const [index, at, value] of copies.length > 0 ? changes : [])
            copies[index % copies.length].bytes[at] = value;
          return pcapFile(copies, { linkType });
        });
        const report = await reportOf(...files);
        expect(JSON.parse(JSON.stringify(report))).toEqual(report);
        expect(reportText(report)).not.toMatch(/undefined|NaN|Infinity|\[object/);
      },
    ),
    { numRuns: Number(process.env.MUTATIONS ?? 100) },
  );
});

test('a fault is still found among more flows than the table holds, and the report says that it overflowed', async () => {
  const net = new Overlay();
  net.path = ({ to }) => Number(to !== net.c);
  net.ping(net.a.pod, net.c.pod);
  net.ping(net.a.pod, net.b.pod);
  const template = net.a.records.at(-1);
  // Each is the start of a bare UDP packet from an address of its own.
  const bytes = Buffer.from(
    '020000000002020000000001080045000064000000004011000000000000c00002630400020200500000',
    'hex',
  );
  const header = Buffer.from(pcapFile([{ ...template, bytes, originalLength: 114 }]).subarray(24));
  const crowd = Array.from({ length: 40_000 }, (_, index) => {
    header.writeUInt32BE(0x0b000000 + index, 16 + 26);
    return Buffer.from(header);
  });
  const report = await reportOf(Buffer.concat([pcapFile(net.a.records), ...crowd]));
  expect(report).toMatchObject({
    overflowed: ['flows'],
    findings: [{ cause: 'unanswered', place: { to: net.c.address } }],
  });
  expect(report.notes.join()).toContain('the table of 32,000 flows was full');
});

test.concurrent.for(['gte', 'lisp-compact', 'lisp-compact2'])(
  'follows conversations in %s, which has no plain inner header',
  async (plane, { expect }) => {
    const net = new Overlay();
    const query = (from, to, sourcePort, destinationPort) =>
      net.packet(from.pod.address, to.pod.address, {
        protocol: 17,
        sourcePort,
        destinationPort,
        payload: Buffer.from('query'),
      });
    const [near, far] = plane === 'gte' ? ['192.0.2.1', '192.0.2.2'] : ['2001:db8:a::/64', '2001:db8:b::/64'];
    const wrapped = async (packets, from, to) => {
      const input = pcapFile(packets, { linkType: 101 });
      return readPcap(
        (await runCli(['encap', '-', '-', '--as', plane, '--src', from, '--dst', to], { input })).bytes,
      );
    };
    const ports = [40001, 40002, 40003];
    const [requests, answers] = await Promise.all([
      wrapped(
        ports.map((port) => query(net.a, net.b, port, 53)),
        near,
        far,
      ),
      wrapped(
        ports.map((port) => query(net.b, net.a, 53, port)),
        far,
        near,
      ),
    ]);
    const { linkType } = requests;
    expect(await reportOf(pcapFile(requests.packets, { linkType }))).toMatchObject({
      tunnels: [{ plane }], // GTE's connection is seen to be acknowledged, so that capture holds one direction of something that works.
      findings: plane === 'gte' ? [] : [{ cause: 'unanswered' }],
    });
    expect(await reportOf(pcapFile([...requests.packets, ...answers.packets], { linkType }))).toMatchObject({
      verdict: 'healthy',
      tunnels: [{ plane }],
    });
  },
);
