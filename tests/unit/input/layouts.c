/* Delimiters, headers, quotes and odd rows. */
#include <string.h>

#include "common/base/bytes.h"
#include "tests/unit/input/capture.h"

#define ID .key_column = "id"
#define FIRST .key_column = "1", .no_header = true
#define HASH .comment = "#"
#define CLEAN "*id|name/08123|Ann/00E009|Bob/"

static const struct example examples[] = {
    /* Forms of one clean file */
    {BYTES("id,name\n08123,Ann\n00E009,Bob\n"), {ID}, CLEAN},
    {BYTES("id;name\r\n08123;Ann\r\n00E009;Bob"), {ID}, CLEAN},
    {BYTES("id\tname\r08123\tAnn\r00E009\tBob\r"), {ID}, CLEAN},
    {BYTES("id|name\r\r\n08123|Ann\r\r\n00E009|Bob\r\r\n\x1a"), {ID}, CLEAN},
    {BYTES("\"id\";\"name\"\n\"08123\";\"Ann\"\n\"00E009\";\"Bob\""), {ID}, CLEAN},
    {BYTES("\"id\", \"name\" \n \"08123\" , \"Ann\"\n00E009,Bob\n"), {ID}, CLEAN},
    {BYTES("\n\n id ,\xc2\xa0name\n\n,\n08123,Ann\n  \n\"\",,,\n00E009,Bob\n,\n"),
     {.key_column = " ID"},
     CLEAN},
    {BYTES("id,name,,\n08123,Ann,,\n00E009,Bob,, ,\n"), {ID}, CLEAN},
    {BYTES("id,name\n08123,Ann,\n00E009,Bob,\n"), {ID}, CLEAN},
    {BYTES("sep=:\nid:name\n08123:Ann\n00E009:Bob\n"), {ID}, CLEAN},
    {BYTES("\"sep=,\"\nid;name\n08123;Ann\n00E009;Bob\n"), {ID, .delimiter = ";"}, CLEAN},
    {BYTES("id name\n08123 \"Ann\"\n00E009 Bob\n"), {ID, .delimiter = "space"}, CLEAN},
    /* Titles */
    {BYTES("\nsep=;\nid,name\n08123,Ann\n00E009,Bob\n"), {ID}, CLEAN},
    {BYTES("Staff, March\nid,name\n08123,Ann\n00E009,Bob\n"), {ID}, CLEAN},
    {BYTES("Staff;\nMade;today\n;\nid;name\n08123;Ann\n00E009;Bob\n"), {ID}, CLEAN},
    {BYTES("\"Staff\" list\n\"as of today\nid,name\n08123,Ann\n00E009,Bob\n"), {ID}, CLEAN},
    {BYTES("ID\nas of today\nid;name\n08123;Ann\n00E009;Bob\n"), {ID}, CLEAN},
    {BYTES("ID, by name\nid;name\n08123;Ann\n00E009;Bob\n"), {ID}, CLEAN},
    {BYTES("a,b\nid,name\n08123,Ann\n"), {ID}, "!line 1...'a', 'b'...--header-line 2"},
    {BYTES("a,b\nid,name\n08123,Ann\n00E009,Bob\n"), {ID, .header_line = 2}, CLEAN},
    {BYTES("a,b\nid,name\n"), {ID, .header_line = 1}, "!line 1...no column...'a', 'b'"},
    {BYTES("id,name\n"), {ID, .header_line = 9}, "!line 9...--header-line"},
    /* The key column and the other names */
    {BYTES("Title\nx;\x1b[2Jy;z\n1;2,5;3\n"), {ID}, "!line 2...'id'...'x', '?[2Jy', 'z'...--key"},
    {BYTES("x,E\xcc\x81T\xc3\x89\n1,2\n"),
     {.key_column = "\xc3\xa9t\xc3\xa9"},
     "x|*E\xcc\x81T\xc3\x89/1|2/"},
    {BYTES("ID,id\n1,2\n"), {ID}, "ID|*id/1|2/"},
    {BYTES("id,id\n1,2\n"), {ID}, "!line 1...2 columns are named 'id'"},
    {BYTES(",id,a,a,a_2,a,\n0,1,2,3,4,5,6\n"),
     {ID},
     "column_1|*id|a|a_3|a_2|a_4|column_7/0|1|2|3|4|5|6/"},
    {BYTES("id,name\n"), {.key_column = " "}, "!--key"},
    {BYTES("id,name"), {ID}, "*id|name/"},
    {BYTES(""), {ID}, "!empty"},
    {BYTES("\n \n"), {ID}, "!empty"},
    /* Delimiters in doubt */
    {BYTES("id;price, net\n1;2,5\n"), {ID}, "*id|price, net/1|2,5/"},
    {BYTES("id,tags\n1,a;id;b\n2,c;d\n"), {ID}, "*id|tags/1|a;id;b/2|c;d/"},
    {BYTES("id\t|\tname\n1\t|\tAnn\n"), {ID}, "!line 1...tab or bar...--delimiter"},
    {BYTES("id,name\n1;Ann\n"), {ID}, "!line 1...--delimiter"},
    {BYTES("id,name\n"), {ID, .delimiter = "\""}, "!--delimiter"},
    {BYTES("id,name\n"), {ID, .delimiter = ""}, "!--delimiter"},
    /* One column */
    {BYTES("id\n1\nSmith, J\n\"a\nb\"\n\"Al\" B\n"), {ID}, "*id/1/Smith, J/a\nb/\"Al\" B/"},
    {BYTES("id\n1;\n2;\n"), {ID}, "*id/1/2/"},
    {BYTES("id\n1,5\n2,5\n"), {ID}, "!line 1...comma...--delimiter none"},
    {BYTES("id\n1,5\n2,5\n"), {ID, .delimiter = "none"}, "*id/1,5/2,5/"},
    /* Rows */
    {BYTES("a,id,b\n1\n 2 , 3 \n,,4\n"), {ID}, "a|*id|b/1||/ 2 | 3 |/||4/"},
    {BYTES("id,b\n1,\"x\ny\"\n2,3,4\n"), {ID}, "!line 4...3 values...--delimiter"},
    {BYTES("id,b\r\n1,\"x\r\n\r\n\"\"y\"\",\rz\"\r\n"), {ID}, "*id|b/1|x\r\n\r\n\"y\",\rz/"},
    {BYTES("id,b\n5\" nail,a \"b\" c\n2, \"x\" y\n"), {ID}, "*id|b/5\" nail|a \"b\" c/2| \"x\" y/"},
    {BYTES("id\tb\n\"Al\" B\t\"x\"\n2\t\"y\tz\"\n"), {ID}, "*id|b/\"Al\" B|\"x\"/2|y\tz/"},
    {BYTES("id,b\n1,\"Al\" B\n2,\"y\"\n"), {ID}, "!line 2...closing quote"},
    {BYTES("id,b\n1,\"x\n2,y\n"), {ID}, "!line 2...never closed"},
    {BYTES("id,b\n1,\"x\n2,y\n3,\"z\"\n"), {ID}, "!line 2...not closed...line 4"},
    {BYTES("id,b\n1,x\n,y\n \t,z\n"), {ID}, "*id|b/1|x/|y/ \t|z/~line 3 and 1 more...key is empty"},
    /* Quotes that may be text */
    {BYTES("id\tb\n1\t\"x\n2\ty\n\n3\tz\"\n"), {ID}, "!line 2...--quote none...--quote double"},
    {BYTES("id\tb\n1\t\"x\n2\ty\"\n"), {ID, .quote = "none"}, "*id|b/1|\"x/2|y\"/~"},
    {BYTES("id\tb\n1\t\"x\n2\ty\"\n"), {ID, .quote = "double"}, "*id|b/1|x\n2\ty/~"},
    {BYTES("id\tb\tc\n1\t\"x\ty\"\n"), {ID}, "!line 2...--quote none"},
    {BYTES("id\tb\tc\n1\t\"x\n2\ty\"\tz\n"), {ID}, "*id|b|c/1|x\n2\ty|z/~line 2...--quote none"},
    {BYTES("id\tb\n1\t\"two\nlines\"\n2\t\"a\tb\"\n"), {ID}, "*id|b/1|two\nlines/2|a\tb/~"},
    {BYTES("id\tb\n1\t\"x\n"), {ID}, "!line 2...never closed...--quote none"},
    {BYTES("id\tb\n1\t\"Al\" B\n"), {ID}, "*id|b/1|\"Al\" B/~line 2...kept as text"},
    {BYTES("id,b\n1,\"x\n2,y\"\n"), {ID}, "*id|b/1|x\n2,y/~line 2...--quote none"},
    {BYTES("id,b,c\n1,\"High St\nKiel\",x\n"), {ID}, "*id|b|c/1|High St\nKiel|x/~"},
    {BYTES("id\n\"a\nb\"\n"), {ID}, "*id/a\nb/~line 2...--quote none"},
    {BYTES("1\t\"x\n2\ty\"\n3\tz\n"), {FIRST}, "!line 1...--quote none"},
    {BYTES("id\n"), {ID, .quote = "single"}, "!--quote takes"},
    /* A header that may be data */
    {BYTES("7,Kiel\n8,Ulm\n"), {ID}, "!line 1...'7', 'Kiel'...--no-header...--columns"},
    {BYTES("7,Kiel\n8,Ulm\n"), {.key_column = "8"}, "!line 1...--no-header...--header-line 2"},
    {BYTES("7,Kiel\n8,Ulm\n"), {.key_column = "kiel"}, "7|*Kiel/8|Ulm/~line 1...--no-header"},
    {BYTES("7,Kiel\n8,Ulm\n"), {.key_column = "7", .header_line = 1}, "*7|Kiel/8|Ulm/~"},
    {BYTES("a.example\nb.example\n"), {.key_column = "a.example"}, "*a.example/b.example/~like"},
    {BYTES("Ann;staff\nBob;staff\n"), {.key_column = "Ann"}, "*Ann|staff/Bob|staff/~like"},
    {BYTES("id,2024\n7,15\n8,16\n"), {ID}, "*id|2024/7|15/8|16/~"},
    {BYTES("md5,name\n0a1b2c3d,x\n"), {.key_column = "md5"}, "*md5|name/0a1b2c3d|x/~"},
    {BYTES("id,name\na,x\nid,name\n"), {ID}, "*id|name/a|x/id|name/~"},
    /* No header */
    {BYTES("7,\"a;b\"\r\n8,c,,\r\n\x1a"), {FIRST}, "*column_1|column_2/7|a;b/8|c/~"},
    {BYTES("7;1,5;x\n8;2;y\n"), {FIRST}, "*column_1|column_2|column_3/7|1,5|x/8|2|y/~"},
    {BYTES("7\ta,b\tx\n8\ta,b,c\ty\n"), {FIRST}, "*column_1|column_2|column_3/7|a,b|x/8|a,b,c|y/"},
    {BYTES("7|a\n8|b|c\n"),
     {"Column_2", .no_header = true},
     "column_1|*column_2|column_3/7|a|/8|b|c/"},
    {BYTES("sep=:\n7:a,b\n"), {FIRST}, "*column_1|column_2/7|a,b/~"},
    {BYTES("7;1,5\n8;2,5\n"), {FIRST}, "!comma or semicolon...--delimiter"},
    {BYTES("7;1,5;x\n8;2,5\n"), {FIRST}, "!comma or semicolon...--delimiter"},
    {BYTES("Ann\nLee, Bo\nCy\n"), {FIRST}, "!only some rows...--delimiter none"},
    {BYTES("AB:1\nCD:2\n"), {FIRST}, "*column_1/AB:1/CD:2/~one value...--delimiter"},
    {BYTES("AB:1\nCD:2\n"), {FIRST, .delimiter = ":"}, "*column_1|column_2/AB|1/CD|2/~"},
    {BYTES("a b\n"), {"2", .no_header = true}, "!column 2...blanks"},
    {BYTES(""), {"2", .no_header = true}, "column_1|*column_2/~"},
    {BYTES("7,a\n"), {ID, .no_header = true}, "!number...--columns"},
    {BYTES("7,a\n"), {"0", .no_header = true}, "!from 1"},
    {BYTES("08123;Ann;;\n00E009;Bob\n"), {ID, .columns = "id, name"}, CLEAN "~"},
    {BYTES("08123,Ann\n00E009,Bob\n"), {"1", .columns = "id,name"}, CLEAN "~"},
    {BYTES("7,a\n"), {"1", .columns = ",1,1x,1x"}, "column_1|*1|1x|1x_2/7|a||/"},
    {BYTES("ID,name\n7,a\n"), {ID, .columns = "id,b"}, "*id|b/ID|name/7|a/~line 1...like a header"},
    {BYTES("7,a\n8,b,c\n"), {ID, .columns = "id,b"}, "!line 2...--columns names 2"},
    {BYTES("7,a\n"), {ID, .columns = "a,b"}, "!--columns must name"},
    {BYTES("7,a\n"), {ID, .columns = "id,id"}, "!exactly once"},
    {BYTES("7,a\n"), {"3", .columns = "a,b"}, "!--columns must name"},
    {BYTES("7,a\n"), {ID, .columns = "id,\xe9"}, "!UTF-8"},
    {BYTES("7,a\n"), {FIRST, .header_line = 1}, "!only one of"},
    /* Blanks */
    {BYTES(" id \t name\n08123\t\tAnn \n \n\"00E009\"  Bob"),
     {ID, .delimiter = "blanks"},
     CLEAN "~"},
    {BYTES("7 \"a \"\"b\"\"\" \"\" 5\" \"c\"d\n"),
     {FIRST, .delimiter = "blanks"},
     "*column_1|column_2|column_3|column_4|column_5/7|a \"b\"||5\"|\"c\"d/"},
    {BYTES("\"a b\"\n"),
     {FIRST, .delimiter = "blanks", .quote = "none"},
     "*column_1|column_2/\"a|b\"/"},
    {BYTES("id b\n1 x y\n"), {ID, .delimiter = "blanks"}, "!line 2...3 values...a blank"},
    /* Comments */
    {BYTES("# a,\"b\n\n #\nid,name\n08123,Ann # x, \"y\n# z\n00E009,\"Bob\"\t# \"\n"),
     {ID, HASH},
     CLEAN "~line 1 and 2 more: left out...line 5 and 1 more: a comment was cut"},
    {BYTES("id,b\n1,#f00\n2,Flat #2\n3,\"a \"\" # b\n# c # d\" # e\n"),
     {ID, HASH},
     "*id|b/1|#f00/2|Flat #2/3|a \" # b\n# c # d/"},
    {BYTES("# made today\n# id,name\n08123,Ann\n00E009,Bob\n"),
     {ID, HASH, .header_line = 2},
     CLEAN},
    {BYTES("a,b\n# c\nid,name\n"), {ID, HASH}, "!line 1...--header-line 3"},
    {BYTES("; list\n7 ; a\n"),
     {FIRST, .comment = ";", .delimiter = ";"},
     "*column_1|column_2/7 | a/"},
    {BYTES("#\n7 a #b c\n8 \"x #y\"\n9 C#\t#\n5 \"z #q\n"),
     {FIRST, HASH, .delimiter = "blanks"},
     "*column_1|column_2/7|a/8|x #y/9|C#/5|\"z/~line 4...inside a value"},
    {BYTES("// a\n/b // c\nhttp://d\n"), {.comment = "//"}, "*line//b/http://d/"},
    {BYTES("# only\n"), {ID, HASH}, "!empty"},
    {BYTES("id\n"), {ID, .comment = ""}, "!--comment takes"},
    /* Lines */
    {BYTES("sep=;\r\n a,\"b \n\n \r\x1ax\x1a"), {0}, "*line/sep=;/ a,\"b / /\x1ax/"},
    {BYTES(""), {0}, "*line/"},
    {BYTES("a\n"), {.header_line = 1}, "!--lines"},
    {BYTES("a\n"), {.no_header = true}, "!--no-header...--lines"},
};

START_TEST(layouts_are_read_or_explained)
{
    check_example(&examples[_i]);
}
END_TEST

START_TEST(lines_are_counted_through_titles_and_quotes)
{
    ASSERT_OK(capture((ismr_text)BYTES("Title\r\n\rid,b\n1,\"x\r\ny\"\n\n2,\"z\n\""),
                      (struct input_options){ID}));
    ck_assert_uint_eq(captured.last_line, 7);
    ck_assert_ptr_nonnull(strstr(captured.notice, "line 3 is the header"));
}
END_TEST

void add_layout_tests(TCase *tests)
{
    tcase_add_loop_test(tests, layouts_are_read_or_explained, 0, COUNT_OF(examples));
    tcase_add_test(tests, lines_are_counted_through_titles_and_quotes);
}
