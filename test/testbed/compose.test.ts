import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startBroker } from '@support/broker.ts';
import { IMAGE, readCompose, startComposeServices } from '@support/compose.ts';
import { ROOT } from '@support/paths.ts';
import { expect, onTestFinished, test } from 'vitest';
import { accessPolicy, refuseForeignRequest } from '../../packages/service-kit/src/http/access.ts';

const services = readCompose('docker-compose.yml');

test.each(['docker-compose.yml', 'deploy/cluster/docker-compose.yml'])(
  '%s checks the health of every service, and publishes on loopback alone',
  (file) => {
    for (const { healthcheck, ports = [] } of Object.values(readCompose(file))) {
      expect(healthcheck.test[0]).toBe('CMD');
      expect(ports.filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
    }
  },
);

test.each(['docker-compose.yml', 'deploy/cluster/docker-compose.yml'])(
  '%s builds our image once, before any service needs it, and nothing returns after a reboot',
  (file) => {
    const all = readCompose(file);
    const [[builder, { build }], ...others] = Object.entries(all).filter(([, { image }]) => image === IMAGE);
    expect(build.dockerfile).toBe('deploy/Dockerfile');
    for (const [, { build, pull_policy, depends_on }] of others) {
      expect([build, pull_policy]).toEqual([undefined, 'never']);
      expect(Array.isArray(depends_on) ? depends_on : Object.keys(depends_on)).toContain(builder);
    }
    for (const { restart } of Object.values(all)) expect(restart).toBe('on-failure');
  },
);

test("the console's environment admits curl on the host and Prometheus, and no foreign page", () => {
  const { environment, ports } = services.console;
  const [, target] = /targets: \["(.*)"\]/.exec(
    readFileSync(join(ROOT, 'deploy/prometheus/prometheus.yml'), 'utf8'),
  );
  const policy = accessPolicy(environment.UNDERPASS_HOST, environment);
  const statuses = ['localhost:8080', target, 'elsewhere.example'].map(
    (host) => refuseForeignRequest(policy, { host })?.status,
  );
  expect(statuses).toEqual([undefined, undefined, 403]);
  expect(policy.token).toBeUndefined();
  expect([target, ports[0]]).toEqual([
    `console:${environment.UNDERPASS_PORT}`,
    `127.0.0.1:8080:${environment.UNDERPASS_PORT}`,
  ]);
});

test("a packet crosses the services, started from the file's own commands and environment", async () => {
  const broker = await startBroker({ args: ['-c', join(ROOT, 'deploy/nats/single.conf'), '-m', '-1'] });
  onTestFinished(() => broker.stop());
  const testbed = await startComposeServices(services, { UNDERPASS_NATS: broker.url });
  onTestFinished(() => testbed.stop());

  const journey = await testbed.send({ from: 'west', to: 'east', protocol: 'tcp', size: 1200 });
  expect(journey).toMatchObject({ outcome: 'delivered', plane: 'gue' });
  expect(await Promise.all(Object.values(testbed.running).map((service) => service.isHealthy()))).toEqual(
    Array(5).fill(true),
  );

  expect(await testbed.running.nic.stop()).toBe(0);
  expect(await testbed.running.console.isHealthy()).toBe(false);
});
