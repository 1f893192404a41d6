// `up -- COMMAND`, `link`, `site` and `underpass/lab`. The labs here all run side by side.

import { runCli } from '@support/cli.ts';
import { processesWith } from '@support/marked.ts';
import { type Lab, LabError, startLab } from '@underpass/lab';
import { afterAll, describe, expect, test } from 'vitest';

const TOPOLOGY = {
  sites: {
    west: { eids: ['10.1.0.0/16'], rlocs: ['192.0.2.1'] },
    'far/east': { eids: ['10.2.0.0/16'], rlocs: ['192.0.2.2'] },
  },
  links: [{ between: ['west', 'far/east'], rate: '10Mbit' }],
};

const MARK = `scripting-test-${process.pid}`;
const starting: Promise<Lab> = startLab(TOPOLOGY, { env: { MARK } });
afterAll(async () => (await starting).stop());

describe.concurrent('a script', () => {
  test('under up -- has the output and the status, and leaves no process behind', async ({ expect }) => {
    const mark = `up-test-${process.pid}`;
    const script = `setsid sh -c 'trap "" TERM; sleep 600' & underpass link west east loss=100% >&2
      underpass send --from west --to east --json; exit 7`;
    const { status, stdout } = await runCli(['up', 'pair', '--', 'sh', '-c', script], {
      env: { MARK: mark },
    });
    expect([status, JSON.parse(stdout).reason]).toEqual([7, 'link-loss']);
    expect(processesWith(mark)).toEqual([]);
  });

  test('is told why a lab does not start', async ({ expect }) => {
    const [refusal, noCommand, noDashes] = await Promise.all([
      startLab('sites:\n  west: { eids: [10.1.0.1/16] }').catch((error) => error),
      runCli(['up', 'pair', '--']),
      runCli(['up', 'pair', 'make']),
    ]);
    expect(refusal).toBeInstanceOf(LabError);
    expect(refusal.message).toMatch(/^the lab did not start: .*line 2: sites.west.eids\[0\]/);
    expect(noCommand).toMatchObject({ status: 2, stderr: 'underpass: a command must follow the --\n' });
    expect(noDashes).toMatchObject({ status: 2, stderr: expect.stringContaining('put -- in front of it') });
  });

  test('changes links and sites with the keys and units of the file', async ({ expect }) => {
    const lab = await starting;
    const run = (...args: string[]) => runCli(args, { env: { UNDERPASS_URL: lab.url } });
    const firewall = 'via=[{box: firewall, rules: [{action: drop, protocol: tcp, ports: [80]}]}]';
    const [changed, site, misspelt] = await Promise.all([
      run('link', 'far/east', 'west', 'delayMs=0.02s', 'from.west.loss=5%', 'rate=', firewall),
      run('site', 'west', 'planes=gue,lisp', 'nic.tso=on', '--json'),
      run('link', 'west', 'far/east', 'mtu=1400', 'los=1'),
    ]);
    expect(changed.stdout).toMatch(/^delayMs +20\nfrom.west.loss +0.05\nrate +\(not set/);
    expect(JSON.parse(site.stdout)).toMatchObject({
      planes: ['gue', 'lisp'],
      nic: { tso: true, gro: false },
    });
    expect(misspelt).toMatchObject({
      status: 2,
      stderr: 'underpass: los: unknown key "los"; did you mean "loss"?\n',
    });
    const link = await lab.link('west', 'far/east');
    expect(link).toMatchObject({ mtu: 9000, delayMs: 20, via: [{ rules: [{ ports: [80] }] }] });
    expect(link.rate).toBeUndefined();
  });
});

test('the typed client drives a lab, and stop() leaves nothing of it', async () => {
  const lab = await starting;
  await lab.putSite('north', { eids: ['10.3.0.0/16'], rlocs: ['192.0.2.3'] });
  await lab.link('west', 'north', { loss: '100%' });
  expect(await lab.send({ from: 'west', to: 'north' })).toMatchObject({ reason: 'link-loss' });
  await lab.link('west', 'north', { loss: null });
  expect(await lab.flow({ from: 'west', to: 'north', packets: 20 })).toMatchObject({ delivered: 20 });
  await lab.removeSite('north');
  await expect(lab.site('north')).rejects.toMatchObject({ name: 'LabError', status: 404 });

  expect(processesWith(MARK).length).toBeGreaterThan(5);
  await lab.stop();
  expect(processesWith(MARK)).toEqual([]);
});
