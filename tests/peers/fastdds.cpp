// A Fast DDS reader or writer, on dynamic types, since its IDL compiler needs Java.
#include <algorithm>
#include <cstring>

#include <fastdds/dds/domain/DomainParticipant.hpp>
#include <fastdds/dds/domain/DomainParticipantFactory.hpp>
#include <fastdds/dds/publisher/DataWriter.hpp>
#include <fastdds/dds/publisher/DataWriterListener.hpp>
#include <fastdds/dds/publisher/Publisher.hpp>
#include <fastdds/dds/subscriber/DataReader.hpp>
#include <fastdds/dds/subscriber/DataReaderListener.hpp>
#include <fastdds/dds/subscriber/SampleInfo.hpp>
#include <fastdds/dds/subscriber/Subscriber.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicData.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicDataFactory.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicPubSubType.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicTypeBuilder.hpp>
#include <fastdds/dds/xtypes/dynamic_types/DynamicTypeBuilderFactory.hpp>
#include <fastdds/dds/xtypes/dynamic_types/MemberDescriptor.hpp>
#include <fastdds/dds/xtypes/dynamic_types/TypeDescriptor.hpp>
#include <fastdds/rtps/transport/UDPv4TransportDescriptor.hpp>

extern "C" {
#include "peer.h"
}

#define CHECK(call) ((call) == RETCODE_OK ? (void)0 : peer_fail("%s failed", #call))

namespace {

using namespace eprosima::fastdds::dds;
using Type = DynamicType::_ref_type;
using Data = DynamicData::_ref_type;

constexpr int64_t NS_PER_SECOND = 1000000000;
constexpr auto UNBOUNDED = static_cast<uint32_t>(LENGTH_UNLIMITED);

const dataset *the_dataset;
Type the_type;

template <typename T> T *created(T *entity, const char *what) {
    if (!entity)
        peer_fail("cannot create the %s", what);
    return entity;
}

auto types() { return DynamicTypeBuilderFactory::get_instance(); }

Type primitive(TypeKind kind) { return types()->get_primitive_type(kind); }

Type sequence_of(const Type &element, uint32_t bound) {
    return types()->create_sequence_type(element, bound ? bound : UNBOUNDED)->build();
}

struct Member {
    const char *name;
    Type type;
    bool key = false;
};

// Members are numbered from 0.
Type final_struct(const char *name, const std::vector<Member> &members) {
    auto descriptor = traits<TypeDescriptor>::make_shared();
    descriptor->kind(TK_STRUCTURE);
    descriptor->name(name);
    descriptor->extensibility_kind(ExtensibilityKind::FINAL);
    auto builder = types()->create_type(descriptor);
    for (const Member &member : members) {
        auto added = traits<MemberDescriptor>::make_shared();
        added->name(member.name);
        added->type(member.type);
        added->is_key(member.key);
        CHECK(builder->add_member(added));
    }
    return builder->build();
}

Type element_type(const field &f) {
    switch (f.type) {
    case TYPE_BOOLEAN: return primitive(TK_BOOLEAN);
    case TYPE_SBYTE: return primitive(TK_INT8);
    case TYPE_BYTE: return primitive(TK_UINT8);
    case TYPE_INT16: return primitive(TK_INT16);
    case TYPE_UINT16: return primitive(TK_UINT16);
    case TYPE_INT32: return primitive(TK_INT32);
    case TYPE_UINT32: return primitive(TK_UINT32);
    case TYPE_INT64: case TYPE_DATETIME: return primitive(TK_INT64);
    case TYPE_UINT64: return primitive(TK_UINT64);
    case TYPE_FLOAT: return primitive(TK_FLOAT32);
    case TYPE_DOUBLE: return primitive(TK_FLOAT64);
    case TYPE_STRING:
        return types()->create_string_type(f.max_length ? f.max_length : UNBOUNDED)->build();
    case TYPE_BYTESTRING: return sequence_of(primitive(TK_BYTE), 0);
    case TYPE_GUID: break;
    }
    return final_struct("Guid",
                        {{"data1", primitive(TK_UINT32)},
                         {"data2", primitive(TK_UINT16)},
                         {"data3", primitive(TK_UINT16)},
                         {"data4", types()->create_array_type(primitive(TK_BYTE), {8})->build()}});
}

Type derive_type() {
    std::vector<Member> members;
    for (size_t i = 0; i < the_dataset->field_count; i++) {
        const field &f = the_dataset->fields[i];
        Type element = element_type(f);
        members.push_back({f.name, f.array ? sequence_of(element, f.bound) : element, f.key});
    }
    return final_struct(the_dataset->name, members);
}

template <typename Use> void with_member(const Data &data, MemberId id, Use use) {
    Data member = data->loan_value(id);
    if (!member)
        peer_fail("cannot reach member %u", id);
    use(member);
    CHECK(data->return_loaned_value(member));
}

void store(const Data &data, MemberId id, type kind, const element &e) {
    switch (kind) {
    case TYPE_BOOLEAN: return CHECK(data->set_boolean_value(id, e.as.boolean));
    case TYPE_SBYTE: return CHECK(data->set_int8_value(id, e.as.i8));
    case TYPE_BYTE: return CHECK(data->set_uint8_value(id, e.as.u8));
    case TYPE_INT16: return CHECK(data->set_int16_value(id, e.as.i16));
    case TYPE_UINT16: return CHECK(data->set_uint16_value(id, e.as.u16));
    case TYPE_INT32: return CHECK(data->set_int32_value(id, e.as.i32));
    case TYPE_UINT32: return CHECK(data->set_uint32_value(id, e.as.u32));
    case TYPE_INT64: case TYPE_DATETIME: return CHECK(data->set_int64_value(id, e.as.i64));
    case TYPE_UINT64: return CHECK(data->set_uint64_value(id, e.as.u64));
    case TYPE_FLOAT: return CHECK(data->set_float32_value(id, e.as.f32));
    case TYPE_DOUBLE: return CHECK(data->set_float64_value(id, e.as.f64));
    case TYPE_STRING: return CHECK(data->set_string_value(id, {e.as.bytes, e.as.bytes + e.length}));
    case TYPE_BYTESTRING:
        return with_member(data, id, [&](const Data &bytes) {
            for (MemberId k = 0; k < e.length; k++)
                CHECK(bytes->set_byte_value(k, e.as.bytes[k]));
        });
    case TYPE_GUID:
        return with_member(data, id, [&](const Data &guid) {
            CHECK(guid->set_uint32_value(0, e.as.guid.data1));
            CHECK(guid->set_uint16_value(1, e.as.guid.data2));
            CHECK(guid->set_uint16_value(2, e.as.guid.data3));
            CHECK(guid->set_byte_values(3, ByteSeq(e.as.guid.data4, e.as.guid.data4 + 8)));
        });
    }
}

void load(const Data &data, MemberId id, type kind, element &e) {
    std::string text;
    ByteSeq octets;
    switch (kind) {
    case TYPE_BOOLEAN: return CHECK(data->get_boolean_value(e.as.boolean, id));
    case TYPE_SBYTE: return CHECK(data->get_int8_value(e.as.i8, id));
    case TYPE_BYTE: return CHECK(data->get_uint8_value(e.as.u8, id));
    case TYPE_INT16: return CHECK(data->get_int16_value(e.as.i16, id));
    case TYPE_UINT16: return CHECK(data->get_uint16_value(e.as.u16, id));
    case TYPE_INT32: return CHECK(data->get_int32_value(e.as.i32, id));
    case TYPE_UINT32: return CHECK(data->get_uint32_value(e.as.u32, id));
    case TYPE_INT64: case TYPE_DATETIME: return CHECK(data->get_int64_value(e.as.i64, id));
    case TYPE_UINT64: return CHECK(data->get_uint64_value(e.as.u64, id));
    case TYPE_FLOAT: return CHECK(data->get_float32_value(e.as.f32, id));
    case TYPE_DOUBLE: return CHECK(data->get_float64_value(e.as.f64, id));
    case TYPE_STRING:
        CHECK(data->get_string_value(text, id));
        return element_set_bytes(&e, text.data(), text.size());
    case TYPE_BYTESTRING:
        with_member(data, id, [&](const Data &bytes) {
            octets.resize(bytes->get_item_count());
            for (MemberId k = 0; k < octets.size(); k++)
                CHECK(bytes->get_byte_value(octets[k], k));
        });
        return element_set_bytes(&e, octets.data(), octets.size());
    case TYPE_GUID:
        return with_member(data, id, [&](const Data &guid) {
            CHECK(guid->get_uint32_value(e.as.guid.data1, 0));
            CHECK(guid->get_uint16_value(e.as.guid.data2, 1));
            CHECK(guid->get_uint16_value(e.as.guid.data3, 2));
            CHECK(guid->get_byte_values(octets, 3));
            std::copy_n(octets.begin(), 8, e.as.guid.data4);
        });
    }
}

void write_sample(void *writer, const sample *s) {
    Data data = DynamicDataFactory::get_instance()->create_data(the_type);
    for (MemberId i = 0; i < the_dataset->field_count; i++) {
        const field &f = the_dataset->fields[i];
        const value &v = s->values[i];
        if (!f.array) {
            store(data, i, f.type, v.elements[0]);
            continue;
        }
        with_member(data, i, [&](const Data &sequence) {
            for (MemberId k = 0; k < v.count; k++)
                store(sequence, k, f.type, v.elements[k]);
        });
    }
    Time_t time(static_cast<int32_t>(s->time / NS_PER_SECOND),
                static_cast<uint32_t>(s->time % NS_PER_SECOND));
    CHECK(static_cast<DataWriter *>(writer)->write_w_timestamp(&data, HANDLE_NIL, time));
}

void report(const Data &data, int64_t time) {
    sample s{};
    s.time = time;
    for (MemberId i = 0; i < the_dataset->field_count; i++) {
        const field &f = the_dataset->fields[i];
        value &v = s.values[i];
        if (!f.array) {
            v.count = 1;
            load(data, i, f.type, v.elements[0]);
            continue;
        }
        with_member(data, i, [&](const Data &sequence) {
            value_set_count(&v, sequence->get_item_count());
            for (MemberId k = 0; k < v.count; k++)
                load(sequence, k, f.type, v.elements[k]);
        });
    }
    report_sample(the_dataset, &s);
}

struct Listener : DataReaderListener, DataWriterListener {
    void on_data_available(DataReader *reader) override {
        for (SampleInfo info;;) {
            Data data = DynamicDataFactory::get_instance()->create_data(the_type);
            if (reader->take_next_sample(&data, &info) != RETCODE_OK)
                return;
            if (info.valid_data)
                report(data, info.source_timestamp.to_ns());
        }
    }
    void on_subscription_matched(DataReader *, const SubscriptionMatchedStatus &status) override {
        report_matched(status.current_count);
    }
    void on_publication_matched(DataWriter *, const PublicationMatchedStatus &status) override {
        report_matched(status.current_count);
    }
};

// UDP only: shared memory would leave files behind, and reach across namespaces.
DomainParticipant *create_participant(const options &o) {
    auto udp = std::make_shared<eprosima::fastdds::rtps::UDPv4TransportDescriptor>();
    udp->interface_allowlist.emplace_back(o.interface);
    DomainParticipantQos qos;
    qos.transport().use_builtin_transports = false;
    qos.transport().user_transports.push_back(udp);
    if (o.hide_type)
        qos.properties().properties().emplace_back("fastdds.type_propagation", "disabled");
    return created(DomainParticipantFactory::get_instance()->create_participant(0, qos),
                   "participant");
}

template <typename Qos> Qos endpoint_qos(const options &o) {
    Qos qos;
    qos.reliability().kind = o.reliable ? RELIABLE_RELIABILITY_QOS : BEST_EFFORT_RELIABILITY_QOS;
    qos.durability().kind = VOLATILE_DURABILITY_QOS;
    qos.history().kind = KEEP_ALL_HISTORY_QOS;
    qos.data_sharing().off();
    if (o.xcdr2)
        qos.representation().m_value = {XCDR2_DATA_REPRESENTATION};
    return qos;
}

} // namespace

int main(int argc, char **argv) {
    const options o = peer_start(argc, argv);
    if (o.dataset_count != 1)
        peer_fail("a DDS peer has one dataset");
    the_dataset = o.datasets[0];
    the_type = derive_type();

    DomainParticipant *participant = create_participant(o);
    TypeSupport support(new DynamicPubSubType(the_type));
    CHECK(support.register_type(participant));
    Topic *topic =
        created(participant->create_topic(o.topic, the_dataset->name, TOPIC_QOS_DEFAULT), "topic");
    Listener listener;
    if (o.write) {
        auto *publisher = created(participant->create_publisher(PUBLISHER_QOS_DEFAULT), "publisher");
        auto qos = endpoint_qos<DataWriterQos>(o);
        auto *writer = created(publisher->create_datawriter(topic, qos, &listener), "writer");
        report_ready();
        write_on_request(&o, write_sample, writer);
    } else {
        auto *subscriber =
            created(participant->create_subscriber(SUBSCRIBER_QOS_DEFAULT), "subscriber");
        auto qos = endpoint_qos<DataReaderQos>(o);
        created(subscriber->create_datareader(topic, qos, &listener), "reader");
        report_ready();
        wait_for_end_of_input();
    }
    CHECK(participant->delete_contained_entities());
    CHECK(DomainParticipantFactory::get_instance()->delete_participant(participant));
}
