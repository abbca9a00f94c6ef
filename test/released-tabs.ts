// What the tabs of earlier releases send, recorded from their own code as viem watched blocks and
// the emitter's transfers. Such tabs stay open across a deploy, so add to this but never change it.
// A `$name` stands for what differs between runs: `$hash4` is the hash of block 4.

/** The same in every release so far. */
export const opening = {
  token: '{}',
  ticket: '{"chainId":31337}',
  protocols: ['rpc-pass.v1', 'rpc-pass.ticket.$ticket'],
}

/** So are these. */
export const socketMessages = {
  heads: '{"jsonrpc":"2.0","id":1,"method":"eth_subscribe","params":["newHeads"]}',
  logs: '{"jsonrpc":"2.0","id":2,"method":"eth_subscribe","params":["logs",{"address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
  secondLogs:
    '{"jsonrpc":"2.0","id":3,"method":"eth_subscribe","params":["logs",{"address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"],["0x000000000000000000000000f39fd6e51aad88f6f4ce6ab8827279cfffb92266"],null]}]}',
  unsubscribe: '{"jsonrpc":"2.0","id":4,"method":"eth_unsubscribe","params":["$subscription"]}',
  ping: '{"jsonrpc":"2.0","id":5,"method":"rpcpass_ping","params":[]}',
  renew: '{"jsonrpc":"2.0","id":6,"method":"rpcpass_renew","params":["$token"]}',
}

/**
 * By the release's commit. `seen` is the `RPC-Pass-Seen` header.
 *
 * - `start`: the chain is at block 0.
 * - `gap`: the tab has block 1, and its link was down for blocks 2 to 4.
 * - `reorg`: blocks 3 and 4 were replaced, and the relay has pushed the new ones.
 */
export const httpCalls = {
  b5a569e: {
    start: [
      {
        body: '{"jsonrpc":"2.0","id":0,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":1,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
    ],
    gap: [
      {
        body: '{"jsonrpc":"2.0","id":3,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
      { body: '{"jsonrpc":"2.0","id":4,"method":"eth_getBlockByNumber","params":["0x2",false]}' },
      { body: '{"jsonrpc":"2.0","id":5,"method":"eth_getBlockByNumber","params":["0x3",false]}' },
      {
        body: '{"jsonrpc":"2.0","id":6,"method":"eth_getLogs","params":[{"fromBlock":"0x2","toBlock":"0x3","address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
      },
      { body: '{"jsonrpc":"2.0","id":7,"method":"eth_getBlockByNumber","params":["0x3",false]}' },
      {
        body: '{"jsonrpc":"2.0","id":8,"method":"eth_getLogs","params":[{"blockHash":"$hash4","address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":9,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
    ],
    reorg: [
      { body: '{"jsonrpc":"2.0","id":10,"method":"eth_getBlockByNumber","params":["0x4",false]}' },
      { body: '{"jsonrpc":"2.0","id":11,"method":"eth_getBlockByNumber","params":["0x3",false]}' },
      { body: '{"jsonrpc":"2.0","id":12,"method":"eth_getBlockByNumber","params":["0x3",false]}' },
      {
        body: '{"jsonrpc":"2.0","id":13,"method":"eth_getLogs","params":[{"blockHash":"$hash3","address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
      },
      { body: '{"jsonrpc":"2.0","id":14,"method":"eth_getBlockByHash","params":["$hash4",false]}' },
    ],
  },
  '8557c93': {
    start: [
      {
        seen: '0',
        body: '{"jsonrpc":"2.0","id":62,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":63,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":64,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
    ],
    gap: [
      {
        body: '{"jsonrpc":"2.0","id":66,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
      {
        seen: '0:$hash4',
        body: '{"jsonrpc":"2.0","id":67,"method":"eth_getBlockByNumber","params":["0x2",false]}',
      },
      {
        seen: '0:$hash4',
        body: '{"jsonrpc":"2.0","id":68,"method":"eth_getBlockByNumber","params":["0x3",false]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":69,"method":"eth_getLogs","params":[{"fromBlock":"0x2","toBlock":"0x4","address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":70,"method":"eth_getBlockByNumber","params":["latest",false]}',
      },
    ],
    reorg: [
      {
        seen: '0:$hash4',
        body: '{"jsonrpc":"2.0","id":71,"method":"eth_getBlockByNumber","params":["0x4",false]}',
      },
      {
        seen: '0:$hash4',
        body: '{"jsonrpc":"2.0","id":72,"method":"eth_getBlockByNumber","params":["0x3",false]}',
      },
      {
        body: '{"jsonrpc":"2.0","id":73,"method":"eth_getLogs","params":[{"blockHash":"$hash3","address":["0x00000000000000000000000000000000000e4417"],"topics":[["0xddf252ad1be2c89b69c2b068fc378daa952ba7f163c4a11628f55a4df523b3ef"]]}]}',
      },
      { body: '{"jsonrpc":"2.0","id":74,"method":"eth_getBlockByHash","params":["$hash4",false]}' },
    ],
  },
}
