// The Dockerfiles are built unchanged, and the Compose files' services run from the results.

import { appendFileSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { copyWorkingTree } from '@support/clone.ts';
import { IMAGE } from '@support/compose.ts';
import { removeHosts } from '@support/netns.ts';
import { HEALTHY, startLab } from '@support/outage-lab/index.ts';
import { capturePath, ROOT } from '@support/paths.ts';
import { until } from '@support/wait.ts';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ImageStore, run } from './image-store.ts';
import { Project } from './project.ts';

const BUILD_TIMEOUT_MS = 900_000;
const PACKET = '{"from":"west","to":"east","protocol":"tcp","size":1200}';

const scratch = mkdtempSync(join(tmpdir(), 'underpass-images-'));
const clone = join(scratch, 'clone');
const store = new ImageStore(scratch);

beforeAll(async () => {
  // As if cloned under umask 027, by someone who is no user of any image.
  copyWorkingTree(clone);
  await run('chmod', '-R', 'g-w,o=', clone);
  await run('chown', '-R', '1234:1234', clone);
  await store.addStandIns();
}, BUILD_TIMEOUT_MS);

afterAll(async () => {
  await store.unmountAll();
  rmSync(scratch, { recursive: true });
});

const oursIn = ({ services }) => Object.keys(services).filter((name) => services[name].image === IMAGE);

async function curl(project: Project, service: string, rest: string) {
  const { status, stdout, stderr } = await project.machine.run(
    `curl -sS --fail-with-body --noproxy '*' http://${project.addressOf(service)}${rest}`,
  );
  if (status !== 0) throw new Error(stderr + stdout);
  return stdout;
}

describe('docker-compose.yml', () => {
  let project: Project;
  const api = (rest: string) => curl(project, 'console', `:8080${rest}`);

  beforeAll(async () => {
    project = new Project(store, join(clone, 'docker-compose.yml'), scratch);
    await project.build();
    await project.start(['nats', ...oursIn(project), 'prometheus']);
    for (const name of oursIn(project).toReversed()) await project.untilHealthy(name);
  }, BUILD_TIMEOUT_MS);
  afterAll(removeHosts);

  test('the services run on Node 22 as user 1000, with no capability and a read-only root', async () => {
    for (const name of oursIn(project)) {
      const status = readFileSync(`/proc/${project.running[name].child.pid}/status`, 'utf8');
      expect(status).toMatch(/^Uid:\t1000\t.*^CapBnd:\t0+$/ms);
    }
    const { output } = await project.exec('console', 'sh', '-c', 'node --version; touch /home/node/file');
    expect(output).toMatch(/^v22\..*Read-only file system/s);
  });

  test('the console carries a packet, replays a capture and serves its page', async () => {
    expect(JSON.parse(await api(`/v1/packets -d '${PACKET}'`))).toMatchObject({ outcome: 'delivered' });
    const file = capturePath('linux/gue.inner.pcap');
    const replay = JSON.parse(await api(`'/v1/replays?from=west&to=east' --data-binary @${file}`));
    expect(replay.delivered).toBe(replay.read);
    expect((await api(`/v1/replays/${replay.id}/wire.pcap`)).length).toBeGreaterThan(1000);
    const [, script] = /<script[^>]* src="\.?\/?([^"]+)"/.exec(await api('/'));
    expect((await api(`/${script}`)).length).toBeGreaterThan(10_000);
  });

  test('programs on the machine join its sites', async () => {
    const exec = (site: string, ...command: string[]) =>
      project.machine.spawnCli([
        'exec',
        site,
        '--url',
        `${project.addressOf('console')}:8080`,
        '--',
        ...command,
      ]);
    const server = exec('east', 'python3', '-u', '-m', 'http.server');
    await until(() => server.stdout().includes('Serving'));
    const client = exec('west', 'curl', '-sS', 'http://10.2.0.1:8000/LICENSE');
    expect([await client.exited, client.stdout()]).toEqual([0, readFileSync(join(ROOT, 'LICENSE'), 'utf8')]);
  });

  test('Prometheus reads its configuration, and scrapes the console by name', async () => {
    const query = `':9090/api/v1/query?query=underpass_offered_packets_total'`;
    const sample = await until(
      async () => JSON.parse(await curl(project, 'prometheus', query)).data.result[0],
    );
    expect(sample.metric.instance).toBe('console:8080');
  });

  test("Grafana's user can read the dashboard and the provisioning", async () => {
    await project.create('grafana');
    const dashboard = project.services.grafana.environment.GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH;
    const script = `id -u; cat ${dashboard} /etc/grafana/provisioning/*/*.yml >/dev/null`;
    expect(await project.exec('grafana', 'sh', '-c', script)).toEqual({ status: 0, output: '472\n' });
  });

  test("the image's own command refuses to listen without a token", async () => {
    const { Cmd } = await store.mount(IMAGE);
    expect(await project.exec('nic', ...Cmd)).toEqual({
      status: 2,
      output: expect.stringContaining('UNDERPASS_TOKEN'),
    });
  });

  test('each service ends cleanly on SIGTERM', async () => {
    const statuses = await Promise.all(oursIn(project).map((name) => project.running[name].stop()));
    expect(statuses).toEqual([0, 0, 0, 0, 0]);
  });
});

describe('the image by itself', () => {
  afterAll(removeHosts);

  test('probes an overlay as user 0, with only CAP_NET_RAW and a read-only root', {
    timeout: BUILD_TIMEOUT_MS,
  }, async () => {
    await store.build(IMAGE, clone, 'deploy/Dockerfile');
    const { root, Env, WorkingDir } = await store.mount(IMAGE);
    const { a, b } = await startLab(HEALTHY[0]);
    const { status, stdout, stderr } = await a.host.run(`unshare --mount sh -ec '
      mount --bind ${root} ${root}; mount -t proc proc ${root}/proc; mount -o remount,bind,ro ${root}
      exec chroot ${root} setpriv --bounding-set=-all,+net_raw env -i --chdir ${WorkingDir} ${Env.join(' ')} \
        node bin/underpass.js probe ${b.podAddress}'`);
    expect(status, stdout + stderr).toBe(0);
    expect(stdout).toContain('Verdict: healthy');
  });
});

describe('deploy/cluster', () => {
  let project: Project;
  let log: string;

  beforeAll(async () => {
    const folder = join(clone, 'deploy/cluster');
    await run(join(folder, 'make-secrets.sh'));
    const variables = Object.fromEntries([readFileSync(join(folder, '.env'), 'utf8').trim().split('=')]);
    appendFileSync(
      join(clone, 'deploy/topologies/pair.yaml'),
      '  north: { eids: [10.3.0.0/16], rlocs: [192.0.2.3] }\n',
    );
    project = new Project(store, join(folder, 'docker-compose.yml'), scratch, {
      ...variables,
      TOPOLOGY: 'pair',
    });
    [log] = Object.values(await project.build());
    await project.start(Object.keys(project.services));
    await project.untilHealthy('console');
  }, BUILD_TIMEOUT_MS);
  afterAll(removeHosts);

  test('an edited topology reaches the services, and nothing is installed or compiled again', async () => {
    const journey = await curl(
      project,
      'console',
      `:8080/v1/packets -d '${PACKET.replace('east', 'north')}'`,
    );
    expect(JSON.parse(journey)).toMatchObject({ outcome: 'delivered', to: 'north' });
    expect(log.match(/RUN npm .*\n--> Using cache/g)).toHaveLength(3);
  });

  test("no container has the CA's key, and only brokers have theirs", async () => {
    const keysIn = async (name) =>
      (await project.exec(name, 'sh', '-c', 'find /etc/nats /run /app/deploy -name "*.key" 2>/dev/null'))
        .output;
    for (const name of ['nats-1', 'nats-2', 'nats-3'])
      expect(await keysIn(name)).toBe('/etc/nats/secrets/broker.key\n');
    expect(await keysIn('console')).toBe('');
  });
});

test('a change to the source does not repeat the install', async () => {
  appendFileSync(join(clone, 'packages/checksum/src/index.ts'), '// Changed.\n');
  const log = await store.build('install', clone, 'deploy/Dockerfile', '--target=install');
  expect(log).toMatch(/RUN npm ci .*\n--> Using cache/);
});
