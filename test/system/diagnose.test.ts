// `diagnose` on real overlays, broken afresh with random addresses, and on every capture that the project knows.

import { readdirSync } from 'node:fs';
import { join, relative } from 'node:path';
import { allows, HEALTHY, OUTAGES, record, startLab } from '@support/outage-lab/index.ts';
import { publicCapturePath, ROOT } from '@support/paths.ts';
import { check, diagnose, reportText } from '@underpass/diagnose/library';
import { describe, expect, test, vi } from 'vitest';

const SEED = Number(process.env.SEED ?? 1995);
const IS_FULL = process.env.OUTAGES === 'all';
const ROUTER_PLANES = ['geneve', 'gue', 'lisp', 'vxlan-gpe', 'nvgre'];
/** On our router's planes, CI takes these causes. The kernel takes one case of every cause. */
const ON_ROUTER = ['tunnel-blocked', 'instance-mismatch', 'inner-rejected', 'mtu', null];

// The labs spend their time waiting.
vi.setConfig({ maxConcurrency: 8 });

/** The seed picks one case of each cause, so that different seeds cover different cases. */
function oneOfEach(cases) {
  const causes = [...new Set(cases.map(({ cause }) => cause))];
  return causes
    .map((cause) => cases.filter((each) => each.cause === cause))
    .map((alike) => alike[SEED % alike.length]);
}

const onKernel = IS_FULL
  ? [...OUTAGES, ...HEALTHY]
  : [...oneOfEach(OUTAGES), ...HEALTHY.filter((_, index) => (index + SEED) % 3 === 0)];
const fitRouter = [...OUTAGES, ...HEALTHY].filter((each) => allows(each, { plane: 'geneve' }));
const onRouter = IS_FULL ? fitRouter : oneOfEach(fitRouter).filter(({ cause }) => ON_ROUTER.includes(cause));
const runs = [
  ...onKernel.map((outage) => ({ outage, plane: 'kernel' })),
  ...onRouter.map((outage, index) => {
    const planes = ROUTER_PLANES.filter((plane) => allows(outage, { plane }));
    return { outage, plane: planes[(index + SEED) % planes.length] };
  }),
].map((run, index) => ({
  ...run,
  turn: index + SEED,
  name: run.outage.name,
  cause: run.outage.cause ?? 'healthy',
}));

describe.concurrent('in the lab', () => {
  test.for(runs)('$cause on $plane: $name', async ({ outage, plane, turn }, { expect }) => {
    const lab = await startLab(outage, { seed: SEED, plane });
    const options = {
      any: turn % 2 === 1,
      snapLength: turn % 3 === 0 ? 256 : 0,
      noise: turn % 5 === 0,
      skewSeconds: turn % 7 === 0 ? 3600 : 0,
    };
    const { files } = await record(lab, options).finally(() => lab.remove());
    const ports = Object.fromEntries(
      lab.portFlags.filter((word) => word.includes('=')).map((word) => word.split('=')),
    );
    const reportOf = async (...paths) => {
      const report = await diagnose(paths, { ports });
      return { ...report, context: `${lab}, ${JSON.stringify(options)}\n${reportText(report)}` };
    };
    const [a, b] = files;
    const both = [await reportOf(a, b), await reportOf(b, a)];

    if (outage.cause === null) {
      for (const { verdict, context } of [...both, await reportOf(a), await reportOf(b)])
        expect(verdict, context).toBe('healthy');
      return;
    }
    for (const { findings, context } of both) {
      expect(findings[0]?.cause, context).toBeOneOf([outage.cause, ...(outage.alsoRight ?? [])]);
      if (outage.mtu) expect(findings[0].mtu, context).toBeLessThanOrEqual(outage.mtu);
    }
  });
});

describe('on captures that are not of an outage', () => {
  const filesIn = (folder) =>
    readdirSync(folder, { recursive: true })
      .filter((name) => /\.pcap(ng)?(\.\w+)?$/.test(name))
      .map((name) => join(folder, name));

  test("blames none of the tcpdump project's", async () => {
    const files = filesIn(publicCapturePath(''));
    expect(files.length).toBeGreaterThan(20);
    const healthy = [];
    for (const file of files) {
      const { verdict, findings } = await diagnose(file);
      expect(findings, file).toEqual([]);
      if (verdict === 'healthy') healthy.push(relative(publicCapturePath(''), file));
    }
    // Only these three hold a request and its answer in a tunnel.
    expect(healthy.sort()).toEqual(['geneve.pcap', 'vxlan.pcap', 'wrappers/vxlan_port_8472.pcap']);
  });

  test("blames the project's own only for checksums that were made wrong on purpose, which check calls bad too", async () => {
    const folders = ['linux', 'oor', 'cases'].map((name) => join(ROOT, 'test/captures', name));
    let blamed = 0;
    for (const file of folders.flatMap(filesIn)) {
      const { findings } = await diagnose(file);
      if (findings.length === 0) continue;
      blamed++;
      expect([relative(ROOT, file), ...findings.map(({ cause }) => cause)]).toEqual([
        expect.stringContaining('/cases/'),
        'checksum',
      ]);
      expect((await check(file)).verdicts.bad, file).toBeGreaterThan(0);
    }
    expect(blamed).toBeGreaterThan(5);
  });
});
