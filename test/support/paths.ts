import { fileURLToPath } from 'node:url';

const fromRoot = (path) => fileURLToPath(new URL(`../../${path}`, import.meta.url));

export const ROOT = fromRoot('');

/** A capture that ships with the project, such as `linux/gue.outer.pcap`. */
export const capturePath = (name) => fromRoot(`test/captures/${name}`);

/** One of tcpdump's test captures. They are not ours to ship, so only the system suite reads them. */
export const publicCapturePath = (name) =>
  `${process.env.PUBLIC_CAPTURES ?? fromRoot('../shared/captures/public')}/${name}`;
