import type { Role, StartService } from '@underpass/service-kit';

/** A process loads only the service that it runs. */
const SERVICES: Readonly<Record<Role, () => Promise<object>>> = {
  console: () => import('@underpass/console'),
  'map-server': () => import('@underpass/map-server'),
  encapsulator: () => import('@underpass/encapsulator'),
  nic: () => import('@underpass/nic'),
  decapsulator: () => import('@underpass/decapsulator'),
};

export const ROLES = Object.keys(SERVICES) as Role[];

export async function importService(role: Role): Promise<StartService> {
  const service: { start?: StartService } = await SERVICES[role]();
  return service.start ?? ((context) => context.log.warn(`the ${role} package exports no start function`));
}
