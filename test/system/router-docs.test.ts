import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeHosts } from '@support/netns.ts';
import { ROOT } from '@support/paths.ts';
import { follow, recipesOf } from '@support/recipes.ts';
import { echoBulk, metricsOf, removeScratch, serveEcho, twoHosts } from '@support/router.ts';
import { cloudHosts, removeNames, setNames } from '@support/router-networks.ts';
import { afterAll, afterEach, expect, test } from 'vitest';
import { CAUSES } from '../../services/router/src/peers/causes.ts';

const PLANE_BY_RECIPE = {
  'From two hosts to a tunnel': 'gue',
  'With a map-server': 'lisp-gpe',
  Reloading: 'lisp-gpe',
  'One subnet across sites': 'vxlan',
  'Several instances': 'lisp-gpe',
  'GTE over TLS': 'gte',
  'Behind a NAT': 'gte',
  'Compact LISP': 'lisp-compact',
  'Over WireGuard': 'gue',
  'In a cloud': 'gue',
  'Locators by name': 'gue',
  'With two map-servers': 'lisp-gpe',
};

afterEach(removeHosts);
afterAll(removeScratch);
afterAll(removeNames);

test.each(recipesOf('docs/reference/router.md'))(
  'the commands of $title make a working tunnel',
  async (recipe) => {
    const hosts = recipe.title === 'In a cloud' ? cloudHosts() : twoHosts();
    setNames([hosts.west, hosts.east], { 'east.example.net': '192.0.2.2' });
    await Promise.all([serveEcho(hosts.east), follow(recipe, hosts)]);
    await echoBulk(hosts.west, '10.2.0.1');
    const sent = metricsOf(hosts.west).metricBy('encapsulated_bytes_total', 'plane');
    expect(sent[PLANE_BY_RECIPE[recipe.title]]).toBeGreaterThan(4_000_000);
  },
);

test('the guide works from top to bottom, and prints what it shows', async () => {
  const page = 'docs/guides/real-sites.md';
  const blocks = recipesOf(page).flatMap((recipe) => recipe.blocks);
  const shown = readFileSync(join(ROOT, page), 'utf8')
    .match(/(?<=```text\n)[^`]+/g)
    .join('');
  const check = shown.match(/^(?!\.\.\.$).+/gm).map((line) => `grep -qxF '${line}' log`);
  await follow({ blocks: [...blocks, { host: 'west', text: check.join('\n') }] }, twoHosts());
});

const [quickStart] = recipesOf('docs/reference/router.md');

test('the troubleshooting table has every cause, and its commands run', async () => {
  const page = readFileSync(join(ROOT, 'docs/reference/router.md'), 'utf8');
  const table = page.slice(page.indexOf('## Troubleshooting'), page.indexOf('## Reloading'));
  expect(new Set(table.match(/(?<=`(down|unknown) \()[a-z-]+/g))).toEqual(new Set(Object.keys(CAUSES)));
  const commands = table.match(/(?<=`)[a-z0-9]+ [^`(…]+(?=` \|$)/gm);
  expect(commands.length).toBeGreaterThan(9);
  const blocks = [...quickStart.blocks, { host: 'west', text: commands.join('\n') }];
  await follow({ blocks }, twoHosts());
});

const UNITS = join(ROOT, 'deploy/systemd');

test('systemd finds no fault in the units', () => {
  const units = readdirSync(UNITS).map((name) => join(UNITS, name));
  expect(units).toHaveLength(2);
  const verify = ['-c', 'systemd-analyze verify --man=no --recursive-errors=no "$@" 2>&1', 'sh', ...units];
  expect(execFileSync('sh', verify, { encoding: 'utf8' })).toBe('');
});

test('a site with a hyphen in its name keeps it', () => {
  const env = { ...process.env, SYSTEMD_LOG_LEVEL: 'debug', SYSTEMD_UNIT_PATH: `${UNITS}:` };
  const verify = 'systemd-analyze verify --man=no underpass-router@west-red.service 2>&1';
  const dump = execFileSync('sh', ['-c', verify], { encoding: 'utf8', env, maxBuffer: 2 ** 26 });
  expect(dump).toContain('Environment: SITE=west-red');
  expect(dump).toContain('EnvironmentFile: -/etc/underpass/west-red.env');
});

test("the router's unit needs no capability but its two", async () => {
  const unit = readFileSync(join(UNITS, 'underpass-router@.service'), 'utf8');
  const setting = (name) => new RegExp(`^${name}=(.*)`, 'm').exec(unit)[1];
  const only = setting('CapabilityBoundingSet')
    .toLowerCase()
    .replace(/ ?cap_/g, ',+');
  const start = (site) =>
    `setpriv --no-new-privs --bounding-set=-all${only} ${setting('ExecStart')} &`
      .replace('/etc/underpass/topology', 'tunnel')
      .replace(/\$\{SITE}/, site);
  const [file] = quickStart.blocks;
  const check = `until ping -c 1 -W 1 10.2.0.1; do sleep 1; done
    grep 'CapEff:.0*3000$' /proc/$!/status`;
  const blocks = [
    { ...file, text: file.text.replaceAll('[gue]', '[nvgre]') },
    { host: 'east', text: start('east') },
    { host: 'west', text: `${start('west')}\n${check}` },
  ];
  await follow({ blocks }, twoHosts());
});
