import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { indexLogs, matches, parseSubscription } from '../chain/filter'
import { planQueries } from '../chain/queries'
import { isRpcPassError } from '../protocol/errors'
import { readCredential } from './sockets/handshake'
import { encodeAnswer, encodeCall, parseAnswer, parseMessage } from './upstream/json-rpc'
import { mapStrings, membersOf, nestsDeeperThan } from './upstream/json-text'
import { createRedactor } from './upstream/redact'

const runs = (least) => ({ numRuns: Math.max(least, fc.readConfigureGlobal().numRuns ?? 0) })
const awkward = fc.string({ unit: fc.constantFrom(...'"\\{}[],: a\n😀') })
const json = fc.oneof(fc.jsonValue(), fc.dictionary(awkward, fc.array(awkward)))
const indent = fc.constantFrom('', ' ', '\r\n\t')
const plain = (value) => JSON.parse(JSON.stringify(value))

/** The code of the error that `run` throws, which must be one of ours. */
function codeOf(run) {
  try {
    run()
  } catch (error) {
    expect(isRpcPassError(error), String(error)).toBe(true)
    return error.code
  }
}

describe('JSON-RPC', () => {
  test('members, as text, are what JSON.parse finds', () => {
    fc.assert(
      fc.property(
        fc.oneof(fc.array(json), fc.dictionary(awkward, json)),
        indent,
        (value, space) => {
          const members = membersOf(JSON.stringify(value, null, space))
          const parsed = members.map(([key, text], i) => [key ?? `${i}`, JSON.parse(text)])
          expect(parsed).toEqual(Object.entries(plain(value)))
        },
      ),
    )
  })

  test('every string is visited, and nothing else is changed', () => {
    const shout = (value) => {
      if (typeof value === 'string') return `${value}!`
      if (Array.isArray(value)) return value.map(shout)
      const isObject = value && typeof value === 'object'
      return isObject ? Object.fromEntries(Object.entries(value).map(shout)) : value
    }
    fc.assert(
      fc.property(json, indent, (value, space) => {
        const changed = mapStrings(
          JSON.stringify(value, null, space),
          (literal) => `${literal.slice(0, -1)}!"`,
        )
        expect(JSON.parse(changed)).toEqual(shout(plain(value)))
      }),
    )
  })

  test('nesting is measured exactly, whatever the strings hold', () => {
    const depth = (value) =>
      value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depth)) : 0
    fc.assert(
      fc.property(json, fc.nat(4), (value, limit) => {
        expect(nestsDeeperThan(limit, JSON.stringify(value))).toBe(depth(value) > limit)
      }),
    )
  })

  test('ids and params keep their exact text', () => {
    const id = fc.oneof(
      fc.bigInt().map(String),
      awkward.map((text) => JSON.stringify(text)),
      fc.constantFrom('1.50', '1e400', 'null'),
    )
    fc.assert(
      fc.property(id, fc.bigInt(), json, indent, (idText, big, value, space) => {
        const params = `[${big},${space}${JSON.stringify(value)}]`
        const text = `{${space}"params":${space}${params},"id":${idText}${space},"method":"m","jsonrpc":"2.0"}`
        const expected = { id: idText, call: { method: 'm', params } }
        expect(parseMessage(text).entries).toEqual([expected])
        expect(parseMessage(`[${text},${space}${text}]`).entries).toEqual([expected, expected])
        const reply = `{"jsonrpc":"2.0","id":${idText},"result":${params}}`
        expect(encodeAnswer(idText, parseAnswer(reply))).toBe(reply)
      }),
    )
  })

  test('any text is parsed, or refused with one of our errors', () => {
    const good = '[{"jsonrpc":"2.0","id":1,"method":"a","params":["\\"]"]}]'
    const mangled = fc
      .tuple(fc.nat(good.length), fc.nat(3), awkward)
      .map(([at, cut, add]) => good.slice(0, at) + add + good.slice(at + cut))
    fc.assert(
      fc.property(fc.oneof(mangled, awkward, fc.json()), (text) => {
        expect([undefined, 'parse_error', 'invalid_request']).toContain(
          codeOf(() => parseMessage(text)),
        )
        expect(() => parseAnswer(text)).not.toThrow()
      }),
      runs(2000),
    )
  })

  test.each([
    '"method":"anvil_mine","method":"eth_call"',
    '"method":"eth_call","Method":"anvil_mine"',
    '"method":"anvil_mine","\\u006dethod":"eth_call"',
  ])('a node sees only the method that was checked: %s', (members) => {
    const [{ call }] = parseMessage(`{"jsonrpc":"2.0","id":1,${members}}`).entries
    expect(encodeCall(1, call)).toBe('{"jsonrpc":"2.0","id":1,"method":"eth_call","params":[]}')
  })
})

describe('subprotocols', () => {
  test('the ticket is found, however the list is spaced', () => {
    const gap = fc.constantFrom(',', ', ', ' ,\t')
    fc.assert(
      fc.property(fc.stringMatching(/^[\w.-]+$/), gap, gap, (ticket, a, b) => {
        expect(readCredential(`rpc-pass.v1${a}other${b}rpc-pass.ticket.${ticket}`)).toEqual({
          ticket,
        })
      }),
    )
  })

  test('nothing is accepted unless the marker is first and there is one ticket', () => {
    const part = fc.oneof(
      fc.constantFrom('rpc-pass.v1', 'rpc-pass.ticket.a', 'rpc-pass.ticket.b', ''),
      fc.string(),
    )
    fc.assert(
      fc.property(fc.array(part, { maxLength: 4 }), (parts) => {
        const header = parts.join(',')
        if (codeOf(() => readCredential(header))) return
        expect(header).toMatch(/^\s*rpc-pass\.v1\s*,/)
        expect(header.match(/rpc-pass\.ticket\./g)).toHaveLength(1)
      }),
      runs(2000),
    )
  })
})

describe('log filters', () => {
  const word = (bytes) =>
    fc.constantFrom(...['aa', 'AA', 'bb', 'cc'].map((byte) => `0x${byte.repeat(bytes)}`))
  const some = (each) => fc.oneof(fc.constant(null), each, fc.array(each, { maxLength: 2 }))
  const filter = fc
    .record({ address: some(word(20)), topics: fc.array(some(word(32)), { maxLength: 2 }) })
    .map((options) => parseSubscription(['logs', options]))

  test('queries let through all that their filters do, and never widen', () => {
    const log = fc.record({ address: word(20), topics: fc.array(word(32), { maxLength: 3 }) })
    const most = fc.integer({ min: 1, max: 3 })
    const named = ({ address, topics }) =>
      [address, ...topics].flatMap(({ size }, i) => (size ? i : []))
    fc.assert(
      fc.property(fc.array(filter, { maxLength: 5 }), most, log, (filters, most, log) => {
        const queries = planQueries(
          filters.map((filter) => ({ filter })),
          most,
        )
        expect(queries.flatMap(({ members }) => members)).toHaveLength(filters.length)
        for (const query of queries) {
          expect(query.members.length).toBeLessThanOrEqual(most)
          for (const { filter } of query.members) {
            expect(named(query)).toEqual(named(filter))
            if (matches(filter, log)) expect(matches(query, log)).toBe(true)
          }
        }
      }),
      runs(1000),
    )
  })

  test('the index finds exactly the logs that match, in order', () => {
    const log = fc.record({ address: word(20), topics: fc.array(word(32), { maxLength: 3 }) })
    fc.assert(
      fc.property(filter, fc.array(log), (filter, logs) => {
        expect(indexLogs(logs)(filter)).toEqual(logs.filter((each) => matches(filter, each)))
      }),
    )
  })

  test('the ways of spelling one filter share a key', () => {
    fc.assert(
      fc.property(fc.array(word(20), { minLength: 1 }), (address) => {
        const respelled = [...address, ...address].reverse().map((each) => each.toLowerCase())
        expect(parseSubscription(['logs', { address }]).key).toBe(
          parseSubscription(['logs', { address: respelled }]).key,
        )
      }),
    )
  })

  test('anything else is read, or refused as invalid', () => {
    fc.assert(
      fc.property(fc.oneof(json, fc.record({ address: json, topics: json })), (options) => {
        expect([undefined, 'invalid_params']).toContain(
          codeOf(() => parseSubscription(['logs', options])),
        )
      }),
    )
  })
})

describe('redaction', () => {
  const redact = createRedactor([
    'https://user:hunter2@node.test/11155111/Path-Key-0123456789',
    'wss://other.test/ws?network=base&dkey=query%2Bkey%2F123',
  ])

  test('a secret is gone however it is escaped or surrounded, and other JSON is untouched', () => {
    const secret = fc.constantFrom(
      'Path-Key-0123456789',
      'hunter2',
      'query+key/123',
      'eyJhbGciOiJ9.eyJzdWIiOjF9.c2ln',
    )
    const filler = fc.string({ unit: fc.constantFrom('"', '\\', ' ', '.', 'eyJ', 'a', '😀', '\n') })
    fc.assert(
      fc.property(
        filler,
        secret,
        filler,
        fc.array(fc.boolean()),
        (before, secret, after, escapes) => {
          const escaped = [...secret].map((char, i) =>
            escapes[i] ? `\\u00${char.charCodeAt(0).toString(16)}` : char,
          )
          const message =
            JSON.stringify(before).slice(0, -1) + escaped.join('') + JSON.stringify(after).slice(1)
          const { json } = redact({ kind: 'error', json: `{"code":1,"message":${message}}` })
          expect(JSON.parse(json).message).not.toContain(secret)
        },
      ),
    )
    fc.assert(
      fc.property(json, indent, (value, space) => {
        const answer = { kind: 'result', json: JSON.stringify(value, null, space) }
        expect(redact(answer)).toEqual(answer)
      }),
    )
  })

  test.each(['eyJ', '\\"', 'eyJ.'])('15 MB of %s get through', (unit) => {
    const json = `{"code":3,"message":"${unit.repeat(15e6 / unit.length)}"}`
    expect(JSON.parse(redact({ kind: 'error', json }).json).code).toBe(3)
  })

  test("an account's address in the URL is left alone in results", () => {
    const answer = { kind: 'result', json: `{"from":"0x${'ab'.repeat(20)}"}` }
    expect(createRedactor([`https://node.test/?refund=0x${'ab'.repeat(20)}`])(answer)).toEqual(
      answer,
    )
  })

  test.each([
    ['"bad key path-key-0123456789"', '"bad key [redacted]"'],
    ['"wss:\\/\\/other.test\\/ws?network=base&dkey=query%2Bkey%2F123"', '"[redacted]"'],
    ['"query+key/123 at node.test, hunter2"', '"[redacted] at [redacted], [redacted]"'],
    ['"eyJ...eyJhbGciOiJ9.eyJzdWIiOjF9.c2ln"', '"[redacted]"'],
    ['"\\u0050ath-Key-0123456789"', '"[redacted]"'],
    ['"base fee too low on 11155111\\n"', '"base fee too low on 11155111\\n"'],
  ])('%s', (message, expected) => {
    const error = (text) => ({
      kind: 'error',
      json: `{"code":-1,"message":${text},"data":12345678901234567890}`,
    })
    expect(redact(error(message))).toEqual(error(expected))
  })
})
