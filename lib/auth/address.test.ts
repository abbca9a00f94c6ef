import fc from 'fast-check'
import { expect, test } from 'vitest'
import { clientAddress } from './address'

const addressOf = (headers, peer, trust) =>
  clientAddress(
    { header: (name) => headers[name], peer },
    { onVercel: false, trustedProxyHops: 0, ...trust },
  )

test('nothing that a client writes changes its address', () => {
  const written = fc.oneof(fc.string(), fc.array(fc.oneof(fc.ipV4(), fc.ipV6())).map(String))
  fc.assert(
    fc.property(
      written,
      fc.ipV4(),
      fc.array(fc.ipV4(), { maxLength: 3 }),
      (forged, real, proxies) => {
        const own = { 'x-forwarded-for': forged, 'x-real-ip': forged }
        expect(addressOf(own, real)).toBe(real)
        expect(addressOf(own, real, { onVercel: true })).toBe(real)
        expect(addressOf(own, undefined)).toBe('unknown')
        expect(addressOf({ ...own, 'x-real-ip': real }, undefined, { onVercel: true })).toBe(real)
        const proxied = { ...own, 'x-forwarded-for': [forged, real, ...proxies].join(', ') }
        expect(addressOf(proxied, '127.0.0.1', { trustedProxyHops: proxies.length + 1 })).toBe(real)
      },
    ),
  )
})

test('any header gives an address, or falls back to the connection', () => {
  fc.assert(
    fc.property(fc.string({ unit: fc.constantFrom(...'0189af:.[]%, x') }), (text) => {
      expect(addressOf({ 'x-forwarded-for': text }, '127.0.0.1', { trustedProxyHops: 1 })).toMatch(
        /^(\d+\.){3}\d+$|::\/64$/,
      )
    }),
    { numRuns: 2000 },
  )
})

test.each([
  ['::ffff:192.0.2.1', '192.0.2.1'],
  [' 192.0.2.1:4711', '192.0.2.1'],
  ['2001:DB8:0:1:aaaa::1', '2001:db8:0:1::/64'],
  ['[2001:0db8:0000:0001::2]:443', '2001:db8:0:1::/64'],
  ['2001:db8:0:2::1', '2001:db8:0:2::/64'],
])('%s counts as %s', (given, expected) => {
  expect(addressOf({ 'x-forwarded-for': given }, undefined, { trustedProxyHops: 1 })).toBe(expected)
})
