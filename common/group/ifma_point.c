#include "common/group/ifma_point.h"

/* The constants and, in the encodings, the variables have the names that RFC 9496 gives them. */
static const uint64_t curve_d[LIMBS] = {0x34dca135978a3, 0x1a8283b156ebd, 0x5e7a26001c029,
                                        0x739c663a03cbb, 0x52036cee2b6ff};
static const uint64_t two_d[LIMBS] = {0x69b9426b2f159, 0x35050762add7a, 0x3cf44c0038052,
                                      0x6738cc7407977, 0x2406d9dc56dff};
static const uint64_t sqrt_m1[LIMBS] = {0x61b274a0ea0b0, 0xd5a5fc8f189d, 0x7ef5e9cbd0c60,
                                        0x78595a6804c9e, 0x2b8324804fc1d};
static const uint64_t sqrt_ad_minus_one[LIMBS] = {0x7f6a0497b2e1b, 0x1836f0a97afd2, 0x7d747f6be7638,
                                                  0x456079e7e6498, 0x376931bf2b834};
static const uint64_t invsqrt_a_minus_d[LIMBS] = {0xfdaa805d40ea, 0x2eb482e57d339, 0x7610274bc58,
                                                  0x6510b613dc8ff, 0x786c8905cfaff};
static const uint64_t one_minus_d_sq[LIMBS] = {0x409c1945fc176, 0x719abc6a1fc4f, 0x1c37f90b20684,
                                               0x6bccca55eedf, 0x29072a8b2b3e};
static const uint64_t d_minus_one_sq[LIMBS] = {0x55aaa44ed4d20, 0x59603c3332635, 0x26d3baf4a7928,
                                               0x120a66e6997a9, 0x5968b37af66c2};

/* A multiplication that is not inlined, to keep the code for encodings small. Their time goes in
 * the squarings of the square root, so the call costs little. */
__attribute__((noinline)) static field times(field a, field b)
{
    return field_multiply(a, b);
}

/* a^(2^squarings) * b */
__attribute__((noinline)) static field shift_in(field a, int squarings, field b)
{
    for (int i = 0; i < squarings; i++)
        a = field_square(a);
    return times(a, b);
}

/* a^((p - 5) / 8) = a^(2^252 - 3). In the chain, onesN is a^(2^N - 1). */
static field power_p58(field a)
{
    field ones2 = shift_in(a, 1, a);
    field ones5 = shift_in(shift_in(ones2, 2, ones2), 1, a);
    field ones10 = shift_in(ones5, 5, ones5);
    field ones20 = shift_in(ones10, 10, ones10);
    field ones50 = shift_in(shift_in(ones20, 20, ones20), 10, ones10);
    field ones100 = shift_in(ones50, 50, ones50);
    field ones250 = shift_in(shift_in(ones100, 100, ones100), 50, ones50);
    return shift_in(ones250, 2, a);
}

/* SQRT_RATIO_M1. Gives the lanes where u / v is a square. */
static lanes sqrt_ratio(field *root, field u, field v)
{
    field i = field_constant(sqrt_m1);
    field v2 = times(v, v);
    field uv3 = times(times(u, v), v2);
    field r = times(uv3, power_p58(times(uv3, times(v2, v2))));
    field check = times(v, times(r, r));
    lanes correct = field_is_zero(field_subtract(check, u));
    lanes flipped = field_is_zero(field_add(check, u));
    lanes flipped_i = field_is_zero(field_add(check, times(u, i)));
    *root = field_absolute(field_select(flipped | flipped_i, times(r, i), r));
    return correct | flipped;
}

void point_set_identity(struct point *point)
{
    point->x = point->t = field_small(0);
    point->y = point->z = field_small(1);
}

void point_to_addend(struct addend *addend, const struct point *point)
{
    addend->coordinate[Y_PLUS_X] = field_add(point->y, point->x);
    addend->coordinate[Y_MINUS_X] = field_subtract(point->y, point->x);
    addend->coordinate[TWO_Z] = field_add(point->z, point->z);
    addend->coordinate[TWO_D_T] = times(point->t, field_constant(two_d));
}

void point_add(struct point *point, const struct addend *addend)
{
    field a = field_multiply(field_subtract(point->y, point->x), addend->coordinate[Y_MINUS_X]);
    field b = field_multiply(field_add(point->y, point->x), addend->coordinate[Y_PLUS_X]);
    field c = field_multiply(point->t, addend->coordinate[TWO_D_T]);
    field d = field_multiply(point->z, addend->coordinate[TWO_Z]);
    field e = field_subtract(b, a), f = field_subtract(d, c);
    field g = field_add(d, c), h = field_add(b, a);
    point->x = field_multiply(e, f);
    point->y = field_multiply(g, h);
    point->z = field_multiply(f, g);
    point->t = field_multiply(e, h);
}

void point_times_16(struct point *point)
{
    for (int left = 4; left > 0; left--) {
        field xx = field_square(point->x), yy = field_square(point->y);
        field zz = field_square(point->z);
        field g = field_subtract(xx, yy), h = field_add(xx, yy);
        field e = field_subtract(h, field_square(field_add(point->x, point->y)));
        field f = field_add(field_add(zz, zz), g);
        point->x = field_multiply(e, f);
        point->y = field_multiply(g, h);
        point->z = field_multiply(f, g);
        if (left == 1) /* doubling does not read t */
            point->t = field_multiply(e, h);
    }
}

lanes point_decode(struct point *point, const words *encoding)
{
    field s = field_from_words(*encoding), one = field_small(1), invsqrt;
    words canonical = field_to_words(s);
    lanes flaws = encoding->word[0] & 1;
    for (int i = 0; i < 4; i++)
        flaws |= canonical.word[i] ^ encoding->word[i];

    field ss = times(s, s);
    field u1 = field_subtract(one, ss), u2 = field_add(one, ss);
    field u2_sqr = times(u2, u2);
    field v = field_negate(field_add(times(field_constant(curve_d), times(u1, u1)), u2_sqr));
    lanes was_square = sqrt_ratio(&invsqrt, one, times(v, u2_sqr));
    field den_x = times(invsqrt, u2);
    field den_y = times(times(invsqrt, den_x), v);
    point->x = field_absolute(times(field_add(s, s), den_x));
    point->y = times(u1, den_y);
    point->z = one;
    point->t = times(point->x, point->y);
    return (lanes)(flaws == 0) & was_square &
           ~(field_is_negative(point->t) | field_is_zero(point->y) | field_is_zero(s));
}

void point_encode(words *encoding, const struct point *point)
{
    field i = field_constant(sqrt_m1), invsqrt;
    field u1 = times(field_add(point->z, point->y), field_subtract(point->z, point->y));
    field u2 = times(point->x, point->y);
    sqrt_ratio(&invsqrt, field_small(1), times(u1, times(u2, u2)));
    field den1 = times(invsqrt, u1), den2 = times(invsqrt, u2);
    field z_inv = times(times(den1, den2), point->t);

    lanes rotate = field_is_negative(times(point->t, z_inv));
    field x = field_select(rotate, times(point->y, i), point->x);
    field y = field_select(rotate, times(point->x, i), point->y);
    field den_inv = field_select(rotate, times(den1, field_constant(invsqrt_a_minus_d)), den2);
    y = field_select(field_is_negative(times(x, z_inv)), field_negate(y), y);
    *encoding = field_to_words(field_absolute(times(den_inv, field_subtract(point->z, y))));
}

void point_map(struct point *point, const words *uniform)
{
    field t = field_from_words(*uniform), one = field_small(1), d = field_constant(curve_d), s;
    field r = times(field_constant(sqrt_m1), times(t, t));
    field u = times(field_add(r, one), field_constant(one_minus_d_sq));
    field v = times(field_negate(field_add(one, times(r, d))), field_add(r, d));
    lanes was_square = sqrt_ratio(&s, u, v);
    s = field_select(was_square, s, field_negate(field_absolute(times(s, t))));
    field c = field_select(was_square, field_negate(one), r);
    field n =
        field_subtract(times(times(c, field_subtract(r, one)), field_constant(d_minus_one_sq)), v);

    field ss = times(s, s);
    field w0 = times(field_add(s, s), v), w1 = times(n, field_constant(sqrt_ad_minus_one));
    field w2 = field_subtract(one, ss), w3 = field_add(one, ss);
    point->x = times(w0, w3);
    point->y = times(w2, w1);
    point->z = times(w1, w3);
    point->t = times(w0, w2);
}
