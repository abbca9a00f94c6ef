import { post, serve } from './net'

/**
 * A node in front of anvil that records its calls. Set `answer` to step in: it may return a
 * `Response`, a `{ result }` or `{ error }`, or nothing to let anvil answer. Questions about its
 * chain id go straight to anvil, and are only counted, in `identified`.
 */
export async function startNode(anvil, answer) {
  const node = {
    calls: [],
    identified: 0,
    answer,
    count: (method) => node.calls.filter((each) => each.method === method).length,
  }
  const server = await serve(async (request) => {
    const text = await request.text()
    const call = { ...JSON.parse(text), text, headers: request.headers, url: request.url }
    const forward = async () => Response.json(await (await post(anvil.url, text)).json())
    if (call.method === 'eth_chainId' && ++node.identified) return forward()
    node.calls.push(call)
    const reply = (await node.answer?.(call, forward)) ?? (await forward())
    return reply instanceof Response
      ? reply
      : Response.json({ jsonrpc: '2.0', id: call.id, ...reply })
  })
  return Object.assign(node, server)
}

/** A promise that the test settles, to hold a node's answer back. */
export function gate() {
  let open
  const opened = new Promise((resolve) => {
    open = resolve
  })
  return Object.assign(opened, { open })
}
