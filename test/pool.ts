// A provider as they really are: a pool of nodes behind one URL, with a switch for each kind of
// fault. It stands in front of anvil or a synthetic chain, and shares no code with the app. The
// errors are worded as in the vendors' references and in geth.
import { createServer } from 'node:http'
import { WebSocket, WebSocketServer } from 'ws'
import { later } from './cleanup'
import { listen, post } from './net'

const zeros = `0x${'0'.repeat(64)}`
const hex = (n) => `0x${n.toString(16)}`
const isHash = (value) => typeof value === 'string' && value.length === 66
const refuse = (code, message, status = 200, headers = {}) => ({
  status,
  headers,
  error: { code, message },
})

/** Whole refusals, for the `fail` and `rateLimit` switches. */
export const refusals = {
  tooMany: refuse(-32005, 'Too Many Requests', 429),
  retryAfter: refuse(429, 'Your app has exceeded its compute units', 429, { 'retry-after': '2' }),
  limitIn200: refuse(-32005, 'rate limit exceeded for this project'),
  serverError: refuse(-32000, 'Something went wrong', 500),
  internal: refuse(-32603, 'Internal error'),
  quota: refuse(-32600, 'Monthly capacity limit exceeded.', 403),
}

const rangeRefusals = {
  400: (cap, from) =>
    refuse(
      -32600,
      `You can make eth_getLogs requests with up to a ${cap} block range. Based on your parameters, this block range should work: [${hex(from)}, ${hex(from + cap - 1)}]`,
      400,
    ),
  413: (cap) => refuse(-32614, `eth_getLogs is limited to a ${cap} range`, 413),
  200: () => refuse(-32005, 'range limit exceeded'),
  unworded: () => refuse(-32000, 'request not permitted'),
}

const statePosition = {
  eth_call: 1,
  eth_estimateGas: 1,
  eth_getBalance: 1,
  eth_getCode: 1,
  eth_getProof: 2,
  eth_getStorageAt: 2,
  eth_getTransactionCount: 1,
}

/**
 * `backend` answers a call with `{ result }` or `{ error }`. Every switch can be set at any time:
 *
 * - `lag`: milliseconds by which some nodes trail; `lagShare` of the calls reach those (a half).
 * - `lenient`: what a node lacks is `[]` or zero, and a range ends at its head, all with no error.
 * - `lateLogs`: milliseconds before a block's logs are indexed.
 * - `rateLimit`: calls a second, and `limitAs`, one of `refusals`.
 * - `fail`: one of `refusals`, given to `failShare` of the calls (all).
 * - `maxRange` with `rangeAs`, `maxResults`, `maxAddresses`, `needsAddress`: caps on logs.
 * - `keeps`: blocks of history, beyond which it is a 403. `keepsState`: the same for state alone.
 * - `skipped`: block numbers that are an error to ask for. `wrongParents`: numbers, or `'zero'`.
 * - `sameLogIndex`; `otherHashes`: in pushed heads or in `'logs'`.
 * - `stalledAt`: the height at which every node that answers calls stands still.
 * - `fork`: another backend, which `forkShare` of the calls reach (a half), or only `forkMethod`.
 * - `noHashes`: no EIP-1898, and no logs by hash. `noReceipts`. `chainId`. `delay` in milliseconds.
 * - `onlyLatest`: state is refused at any block but that tag. `ignoresBlock`: it is always the newest.
 * - `refuseAs`: the reply, such as `{ result: null }`, for any block that a node lacks or will not take.
 * - `replyDelay`: the most milliseconds that an answer takes to come back, for `ask` alone.
 */
export function createPool(main, faults = {}) {
  const pool = { calls: [], lagShare: 0.5, failShare: 1, forkShare: 0.5, seed: 1, ...faults }
  pool.count = (method) => pool.calls.filter((each) => each.method === method).length
  const ask = async (backend, method, ...params) => (await backend({ method, params })).result
  const random = () => {
    pool.seed = (pool.seed * 48_271 + 11) % 2_147_483_647
    return (pool.seed % 1000) / 1000
  }

  /** Each height with when it was first seen, which for a pool nobody asks is late. */
  let timeline = []
  pool.observe = async () => {
    const height = Number(await ask(main, 'eth_blockNumber'))
    if (timeline.length === 0) timeline.push({ height, at: Number.NEGATIVE_INFINITY })
    if (height !== timeline.at(-1).height) timeline.push({ height, at: Date.now() })
    if (timeline.length > 4000) timeline = timeline.slice(-2000)
    return height
  }
  const heightAgo = (ms, top) =>
    Math.min(top, (timeline.findLast(({ at }) => at <= Date.now() - ms) ?? timeline[0]).height)

  let window = { second: 0, used: 0 }
  function isOverLimit() {
    const second = Math.floor(Date.now() / 1000)
    if (second !== window.second) window = { second, used: 0 }
    return pool.rateLimit !== undefined && ++window.used > pool.rateLimit
  }

  const other = (hash) => `0xdead${hash.slice(6)}`
  pool.shapeHead = (head, isPushed) => {
    if (!head) return head
    const { wrongParents } = pool
    return {
      ...head,
      ...(wrongParents === 'zero' && { parentHash: zeros }),
      ...(Array.isArray(wrongParents) &&
        wrongParents.includes(Number(head.number)) && { parentHash: other(head.parentHash) }),
      ...(isPushed && pool.otherHashes === 'heads' && { hash: other(head.hash) }),
    }
  }
  const shapeLog = (log) => ({
    ...log,
    ...(pool.sameLogIndex && { logIndex: '0x0' }),
    ...(pool.otherHashes === 'logs' && { blockHash: other(log.blockHash) }),
  })

  /** The number that a block parameter stands for at a node of that height; NaN if it has none. */
  async function resolve(block, height, backend) {
    const hash = block?.blockHash ?? (isHash(block) ? block : undefined)
    if (hash)
      return Number((await ask(backend, 'eth_getBlockByHash', hash, false))?.number ?? Number.NaN)
    if (block === 'earliest') return 0
    return /^0x/.test(block) ? Number(block) : height
  }

  const isPruned = (number, top) => pool.keeps !== undefined && number < top - pool.keeps
  const archiveOnly = refuse(-32602, 'This request needs a personal token', 403)

  async function getLogs(filter, height, top, backend) {
    const addresses = [filter.address ?? []].flat()
    if (pool.needsAddress && addresses.length === 0)
      return refuse(-32701, 'Please specify an address in your request')
    if (addresses.length > pool.maxAddresses) return refuse(-32602, 'Request blocked')
    if (filter.blockHash && pool.noHashes)
      return refuse(-32602, 'invalid argument 0: unknown field')

    const from = await resolve(filter.blockHash ?? filter.fromBlock, height, backend)
    const to = await resolve(filter.blockHash ?? filter.toBlock, height, backend)
    if (isPruned(from, top)) return archiveOnly
    if (to - from >= pool.maxRange) return rangeRefusals[pool.rangeAs ?? 400](pool.maxRange, from)
    if (!(to <= height) && !pool.lenient && pool.refuseAs) return pool.refuseAs
    if (!(to <= height) && !pool.lenient)
      return filter.blockHash
        ? refuse(-32000, 'unknown block')
        : refuse(-32602, 'block range extends beyond current head block')
    const indexed = Math.min(height, pool.lateLogs ? heightAgo(pool.lateLogs, top) : top)
    if (!(from <= indexed)) return { result: [] }

    const range = { fromBlock: hex(from), toBlock: hex(Math.min(to, indexed)) }
    const params = [filter.blockHash ? filter : { ...filter, ...range }]
    const { result, error } = await backend({ method: 'eth_getLogs', params })
    if (error) return pool.lenient ? { result: [] } : { error }
    if (result.length > pool.maxResults)
      return refuse(-32005, `query returned more than ${pool.maxResults} results`)
    return { result: result.map(shapeLog) }
  }

  async function getBlock({ method, params }, height, top, backend) {
    const number = await resolve(params[0], height, backend)
    if (!(number <= height)) return { result: null }
    if (isPruned(number, top)) return archiveOnly
    if (pool.skipped?.includes(number)) return refuse(1, 'requested epoch was a null round')
    const named = params[0] === 'latest' ? hex(number) : params[0]
    const reply = await backend({ method, params: [named, ...params.slice(1)] })
    if (!reply.result) return reply
    if (method !== 'eth_getBlockReceipts') return { result: pool.shapeHead(reply.result) }
    return { result: reply.result.map((each) => ({ ...each, logs: each.logs.map(shapeLog) })) }
  }

  async function getState({ method, params }, height, top, backend) {
    const position = statePosition[method]
    const block = pool.ignoresBlock ? 'latest' : (params[position] ?? 'latest')
    if (pool.onlyLatest && !['latest', 'pending'].includes(block))
      return pool.refuseAs ?? refuse(-32000, 'only the latest block is supported')
    if (block?.blockHash && pool.noHashes)
      return (
        pool.refuseAs ??
        refuse(-32602, `invalid argument ${position}: json: cannot unmarshal object`)
      )
    const number = await resolve(block, height, backend)
    if (!(number <= height)) {
      if (block?.blockHash) return pool.refuseAs ?? refuse(-32000, 'header for hash not found')
      return pool.lenient
        ? { result: '0x0' }
        : (pool.refuseAs ?? refuse(-32000, 'header not found'))
    }
    if (isPruned(number, top)) return archiveOnly
    if (number < height - pool.keepsState)
      return pool.refuseAs ?? refuse(-32000, 'missing trie node 1a2b (path )')
    const isTag = typeof block !== 'object' && !/^0x/.test(block)
    if (!isTag || (height === top && !pool.ignoresBlock)) return backend({ method, params })
    const pinned = Object.assign([...params], { [position]: hex(height) })
    return backend({ method, params: pinned })
  }

  /** Gives `{ result }` or `{ error }`, perhaps with a `status` and `headers`. */
  pool.handle = async ({ method, params = [] }) => {
    const call = { method, params }
    pool.calls.push(call)
    if (pool.delay) await new Promise((resolve) => setTimeout(resolve, pool.delay))
    if (isOverLimit()) return pool.limitAs ?? refusals.tooMany
    const own = await pool.answer?.(call)
    if (own) return own
    if (method === 'eth_chainId') return pool.chainId ? { result: hex(pool.chainId) } : main(call)
    if (pool.fail && random() < pool.failShare) return pool.fail

    const isForked =
      pool.fork && (pool.forkMethod ?? method) === method && random() < pool.forkShare
    const backend = isForked ? pool.fork : main
    const observed = await pool.observe()
    const top = isForked ? Number(await ask(backend, 'eth_blockNumber')) : observed
    const reached = pool.lag && random() < pool.lagShare ? heightAgo(pool.lag, top) : top
    const height = Math.min(reached, pool.stalledAt ?? reached)
    if (method === 'eth_blockNumber') return { result: hex(height) }
    if (method === 'eth_getLogs') return getLogs(params[0], height, top, backend)
    if (method === 'eth_getBlockReceipts' && pool.noReceipts)
      return refuse(-32601, 'Method not found')
    if (/^eth_getBlock(By|Receipts)/.test(method)) return getBlock(call, height, top, backend)
    if (method in statePosition) return getState(call, height, top, backend)
    const reply = await backend({ method, params })
    return Number(reply.result?.blockNumber) > height ? { result: null } : reply
  }

  /** As a follower asks: the result, or an error that holds all that the provider said. */
  pool.ask = async (call, route) => {
    const { result, error, status = 200, headers } = await pool.handle(call)
    if (pool.replyDelay)
      await new Promise((resolve) => setTimeout(resolve, pool.replyDelay * random()))
    if (!error) route?.onAnswer?.('pool')
    if (!error) return structuredClone(result)
    const { code, message } = error
    throw Object.assign(new Error(message), { code, status, headers: new Headers(headers) })
  }
  return pool
}

/** The same on loopback, over HTTP with CORS, and over a socket that passes on the node's heads. */
export async function startPool(chain, faults) {
  const backend = (call) =>
    pool.chain.answer?.(call) ??
    post(pool.chain.url, { jsonrpc: '2.0', id: 1, ...call }).then((reply) => reply.json())
  const pool = createPool(backend, { chain, ...faults })
  await pool.observe()
  const encode = (id, { result, error }) => ({
    jsonrpc: '2.0',
    id,
    ...(error ? { error } : { result }),
  })
  const cors = {
    'access-control-allow-origin': '*',
    'access-control-allow-headers': 'authorization, content-type',
    'access-control-expose-headers': 'retry-after',
    'access-control-max-age': '600',
  }

  const server = createServer(async (req, res) => {
    try {
      if (req.method === 'OPTIONS') return res.writeHead(204, cors).end()
      const body = JSON.parse(Buffer.concat(await req.toArray()))
      const calls = [body].flat()
      const replies = await Promise.all(calls.map(pool.handle))
      const encoded = replies.map((reply, i) => encode(calls[i].id, reply))
      const { status = 200, headers } = Array.isArray(body) ? {} : replies[0]
      res.writeHead(status, { 'content-type': 'application/json', ...cors, ...headers })
      res.end(JSON.stringify(Array.isArray(body) ? encoded : encoded[0]))
    } catch {
      res.destroy()
    }
  })

  const subscribers = new Set()
  pool.push = (head) => {
    if (pool.skipped?.includes(Number(head.number))) return
    const params = { subscription: '0x1', result: pool.shapeHead(head, true) }
    for (const ws of subscribers)
      ws.send(JSON.stringify({ jsonrpc: '2.0', method: 'eth_subscription', params }))
  }
  new WebSocketServer({ server }).on('connection', (ws) => {
    pool.sockets = (pool.sockets ?? 0) + 1
    ws.on('error', () => {}).on('close', () => subscribers.delete(ws))
    ws.on('message', async (data) => {
      const call = JSON.parse(data)
      const reply =
        call.method === 'eth_subscribe' && subscribers.add(ws)
          ? { result: '0x1' }
          : await pool.handle(call).catch(() => refusals.internal)
      ws.send(JSON.stringify(encode(call.id, reply)))
    })
  })
  if (chain.ws) {
    const source = new WebSocket(chain.ws).on('error', () => {})
    later(() => source.terminate())
    source.on('open', () =>
      source.send('{"jsonrpc":"2.0","id":1,"method":"eth_subscribe","params":["newHeads"]}'),
    )
    await new Promise((resolve) =>
      source.on('message', (data) => {
        const head = JSON.parse(data).params?.result
        if (!head) return resolve()
        pool.observe().catch(() => {})
        pool.push(head)
      }),
    )
  }
  const { port, url, stop } = await listen(server)
  return Object.assign(pool, { port, url, stop, subscribers, ws: `ws://127.0.0.1:${port}` })
}
