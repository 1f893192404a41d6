export { BrokerError, type BrokerSettings, describeBrokers } from './broker-settings.ts';
export {
  type ControlDatagram,
  type ControlEndpoint,
  listenAsMapServer,
  listenControl,
  MAP_SERVER_ENDPOINT,
  sendControl,
} from './control.ts';
export { connectFabric, Fabric, type FabricLog, type FabricOptions, type Listener } from './fabric.ts';
export { subjectOf, subjectToken } from './subjects.ts';
