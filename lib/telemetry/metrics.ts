import '#server-only'
import { Counter, Gauge, Registry } from 'prom-client'

export type Metrics = {
  registry: Registry
  issued: Counter<'kind'>
  refusals: Counter<'code'>
  calls: Counter<'chain' | 'method'>
  upstreamCalls: Counter<'chain' | 'upstream' | 'outcome'>
  sockets: Gauge
  subscriptions: Gauge
}

/** Every label comes from a fixed table or from the configuration, never from a client. */
export function createMetrics(): Metrics {
  const registry = new Registry()
  const registers = [registry]
  const counter = <label extends string>(
    name: string,
    help: string,
    labelNames: label[],
  ): Counter<label> => new Counter({ name: `rpcpass_${name}_total`, help, labelNames, registers })
  const gauge = (name: string, help: string): Gauge =>
    new Gauge({ name: `rpcpass_${name}`, help, registers })
  return {
    registry,
    issued: counter('issued', 'Tokens and tickets issued.', ['kind']),
    refusals: counter('refusals', 'Requests and calls that ended in an error of ours.', ['code']),
    calls: counter('calls', 'Allowed calls from visitors.', ['chain', 'method']),
    upstreamCalls: counter('upstream_calls', 'Calls sent upstream.', [
      'chain',
      'upstream',
      'outcome',
    ]),
    sockets: gauge('sockets', 'Open sockets.'),
    subscriptions: gauge('subscriptions', 'Open subscriptions.'),
  }
}
